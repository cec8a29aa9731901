"""The redis workloads: a private server on loopback, under redis-benchmark."""

import dataclasses
import re
import secrets
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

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
_BIG_VALUE, _BIG_ENTRY = 200, 300  # bytes; an entry has a key and a place in the table too
# Keys are spelt as redis-benchmark spells them, so that its requests find them.
_POPULATE = """
local value = string.rep('x', ARGV[2])
for n = 0, ARGV[1] - 1 do redis.call('set', string.format('key:%012d', n), value) end
"""


@dataclass(frozen=True)
class Service:
    """What clients saw of one kind of request."""

    per_second: float
    median: float  # seconds
    tail: float  # the 99.9th percentile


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


@dataclass(frozen=True)
class _Server:
    job: Job
    address: tuple[str, ...]

    def command(self, *words: str) -> str:
        return _ask(self.job, "redis-cli", *self.address, *words)

    def load(self, *options: str) -> str:
        return _ask(self.job, "redis-benchmark", *self.address, *options)

    def stop(self) -> Sample:
        self.command("shutdown", "nosave")
        return self.job.finish()

    def timed(self, options: tuple[str, ...], *summary: str) -> Sample:
        """The time is the client's, and the memory the server's."""
        start = time.perf_counter()
        self.load(*options)
        seconds = time.perf_counter() - start
        output = self.command(*summary)
        return dataclasses.replace(self.stop(), seconds=seconds, output=output)


@contextmanager
def _server(launcher: Launcher, library: Library, *options: str) -> Iterator[_Server]:
    """Only the server is preloaded."""
    port, password = _free_port(), secrets.token_hex()
    command = [packages.redis_server(), "--bind", _HOST, "--port", port, "--requirepass", password]
    command += [*_NO_SNAPSHOTS, *options]
    # Debian's redis links jemalloc.
    with launcher.start(library, command, displace_linked_malloc=True) as job:
        _await_ready(job)
        yield _Server(job, ("-h", _HOST, "-p", port, "-a", password))


def run(launcher: Launcher, library: Library) -> Sample:
    with _server(launcher, library) as server:
        return server.timed(_LOAD, "eval", _SUMMARY, "0")


def run_big(heap_bytes: int, launcher: Launcher, library: Library) -> Sample:
    """Reads and replaces random keys of a data set of about that size, whose making is untimed."""
    count = max(heap_bytes // _BIG_ENTRY, 1)
    keys, value = str(count), str(_BIG_VALUE)
    load = ("-t", "set,get", "-r", keys, "-d", value, "-n", str(max(count // 5, _REQUESTS)))
    # Redis would otherwise forbid itself huge pages where the kernel gives them unasked.
    with _server(launcher, library, "--disable-thp", "no") as server:
        server.command("eval", _POPULATE, "0", keys, value)
        sample = server.timed((*load, "-P", str(_PIPELINE), "-c", "4", "-q"), "dbsize")
    if sample.output.strip() != keys:
        raise Failed(f"the server holds {sample.output.strip()} keys in place of {keys}")
    return sample


def read_service(report: str) -> Service:
    """The report halves the share left from line to line, so the tail is really 99.902%."""
    spread = report.partition("Cumulative distribution")[0]
    steps = re.findall(r"^([\d.]+)% <= ([\d.]+) milliseconds", spread, re.MULTILINE)
    rate = re.search(r"throughput summary: ([\d.]+)", report)
    if not steps or not rate:
        raise Failed("redis-benchmark reports no percentiles; it does from version 6.2")
    median, tail = (next(float(ms) for at, ms in steps if float(at) >= p) for p in (50, 99.9))
    return Service(float(rate[1]), median / 1000, tail / 1000)


def serve(launcher: Launcher, kind: str, library: Library, requests: int = 200_000) -> Service:
    """With no pipeline, so that each request's wait is its own."""
    with _server(launcher, library) as server:
        report = server.load(
            "-t", kind, "-n", str(requests), "-r", "100000", "-d", "512", "-c", "4"
        )
        server.stop()
    return read_service(report)
