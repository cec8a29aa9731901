"""The redis workload: a private server on loopback, under redis-benchmark."""

import dataclasses
import secrets
import socket
import subprocess
import time

from tools.host import packages

from .launcher import Failed, Job, Launcher, Library, Sample

_HOST = "127.0.0.1"
# On ARM64, redis refuses to start on a kernel whose fork may spoil a snapshot. This one takes none.
_NO_SNAPSHOTS = ("--save", "", "--ignore-warnings", "ARM64-COW-BUG")
_PIPELINE = 50
_REQUESTS = 400 * _PIPELINE  # of each kind; a whole number of pipelines, so the count is exact
_LOAD = (
    *("-t", "set,get,incr,lpush,hset,zadd", "-r", "20000", "-d", "100"),
    *("-n", str(_REQUESTS), "-P", str(_PIPELINE), "-c", "4", "-q"),
)
# The keys are random, so this sums up what is the same after every run.
_SUMMARY = """
local total, digests = 0, {}
for _, key in ipairs(redis.call('keys', 'counter:*')) do total = total + redis.call('get', key) end
local function distinct(values)
  local seen = {}
  for _, value in ipairs(values) do
    if not seen[value] then seen[value] = true; table.insert(digests, redis.sha1hex(value)) end
  end
end
distinct(redis.call('lrange', 'mylist', 0, -1))
distinct(redis.call('hvals', 'myhash'))
distinct(redis.call('mget', unpack(redis.call('keys', 'key:*00'))))
return {total, redis.call('llen', 'mylist'), digests}
"""


def _free_port() -> str:
    with socket.create_server((_HOST, 0)) as listener:
        return str(listener.getsockname()[1])


def _await_ready(server: Job) -> None:
    """Trusts the log rather than the port, which another program may have taken meanwhile."""
    deadline = time.monotonic() + server.timeout
    while "Ready to accept connections" not in server.text("stdout"):
        if server.process.poll() is not None or time.monotonic() > deadline:
            server.finish()
            raise Failed("the server ended before it was ready")
        time.sleep(0.01)


def _ask(server: Job, *command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=server.timeout)
    except subprocess.TimeoutExpired:
        raise Failed(f"{command[0]} got no answer in {server.timeout:g} s") from None
    if done.returncode:
        server.finish()  # a server that died has the better explanation
        raise Failed(f"{command[0]}: {done.stderr.strip()}")
    return done.stdout


def run(launcher: Launcher, library: Library) -> Sample:
    """The time is the client's, and the memory the server's. Only the server is preloaded."""
    port, password = _free_port(), secrets.token_hex()
    command = [packages.redis_server(), "--bind", _HOST, "--port", port, "--requirepass", password]
    address = ("-h", _HOST, "-p", port, "-a", password)
    # Debian's redis links jemalloc.
    with launcher.start(library, [*command, *_NO_SNAPSHOTS], displace_linked_malloc=True) as server:
        _await_ready(server)
        start = time.perf_counter()
        _ask(server, "redis-benchmark", *address, *_LOAD)
        seconds = time.perf_counter() - start
        summary = _ask(server, "redis-cli", *address, "eval", _SUMMARY, "0")
        _ask(server, "redis-cli", *address, "shutdown", "nosave")
        return dataclasses.replace(server.finish(), seconds=seconds, output=summary)
