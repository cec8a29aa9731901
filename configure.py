#!/usr/bin/env python3
"""Temper's command line. Installed, this file is temper_malloc/__main__.py, and `temper`."""

import os
import sys


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is what an old Python runs first)
        sys.exit("Temper needs Python 3.11 or later; run this script with one")
    # The packages beside this file have everyday names, so only this process gets to see them.
    sys.path.insert(0, os.path.dirname(os.path.realpath(__file__)))
    from tools import cli

    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
