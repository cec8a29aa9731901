"""Runs a command in a new network namespace, with loopback up and nothing else to reach.

usage: unshare --net python3 loopback.py COMMAND...
"""

import os
import signal
import subprocess
import sys


def main(command: list[str]) -> None:
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Some kernels put idle tunnel devices in every namespace, so ask which devices are up.
    listing = subprocess.check_output(["ip", "-brief", "link", "show", "up"], text=True)
    if [line.split()[0] for line in listing.splitlines()] != ["lo"]:
        sys.exit(f"loopback is not the only network here:\n{listing}")
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and exec keeps that
        signal.signal(number, signal.SIG_DFL)
    os.execvp(command[0], command)


if __name__ == "__main__":
    main(sys.argv[1:])
