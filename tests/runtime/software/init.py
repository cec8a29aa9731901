"""The first process of a PID namespace: runs a command in a root, and ends when the command does.

usage: unshare --mount --pid --uts --fork python3 init.py ROOT ACCOUNTS COMMAND...
The kernel writes to ACCOUNTS how each process of the namespace ended: see acct(5).
"""

import ctypes
import os
import resource
import socket
import subprocess
import sys


def main(root, accounts, *command):
    if os.getpid() != 1:
        sys.exit("this is not a new PID namespace")
    # Read-only, so that no package's script changes a setting of the machine's kernel.
    subprocess.run(["mount", "-t", "proc", "proc", f"{root}/proc"], check=True)
    subprocess.run(["mount", "--bind", "-o", "ro", *[f"{root}/proc/sys"] * 2], check=True)
    socket.sethostname("localhost")
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if ctypes.CDLL(None, use_errno=True).acct(os.fsencode(accounts)):
        sys.exit(f"no process accounting: {os.strerror(ctypes.get_errno())}")
    child = subprocess.Popen(["chroot", root, *command], umask=0o022)
    while True:
        pid, status = os.wait()  # daemons too, or their init scripts would wait for them forever
        if pid == child.pid:
            return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
