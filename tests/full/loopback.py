"""Runs a command in a new network namespace, with loopback up and nothing else to reach.

usage: unshare --net python3 loopback.py [--serve] COMMAND...
With --serve, the current folder is served on PORT meanwhile, and what is posted to /result is saved
as a file of that name.
"""

import http.server
import subprocess
import sys
import threading
from pathlib import Path

HOST, PORT = "127.0.0.1", 8000


class Handler(http.server.SimpleHTTPRequestHandler):
    def do_POST(self):
        if self.path != "/result":
            return self.send_error(404)
        Path("result").write_bytes(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_):
        pass


def main(command):
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Some kernels put idle tunnel devices in every namespace, so ask which devices are up.
    listing = subprocess.check_output(["ip", "-brief", "link", "show", "up"], text=True)
    if [line.split()[0] for line in listing.splitlines()] != ["lo"]:
        sys.exit(f"loopback is not the only network here:\n{listing}")
    if command[0] == "--serve":
        command = command[1:]
        server = http.server.ThreadingHTTPServer((HOST, PORT), Handler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
    return subprocess.run(command).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
