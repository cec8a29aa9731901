#!/usr/bin/env python3
"""Temper's command line in a checkout. Installed, the same program is `temper`."""

import sys

if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is what an old Python runs first)
        sys.exit("Temper needs Python 3.11 or later; run this script with one")

    from generator.cli import main

    sys.exit(main(private_environment=True))
