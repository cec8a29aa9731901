"""A Debian system works with Temper in its /etc/ld.so.preload.

Each script runs twice: with Temper alone, as a user has it, and behind the census, which shows
whose heap the programs used. The counts are the property "served" in the JUnit report.
"""

import functools
import hashlib
import os

import pytest

from tests.runtime.software import debian
from tests.runtime.software.system import Crash, copy_of

pytestmark = [
    pytest.mark.full,
    pytest.mark.skipif(os.geteuid() != 0, reason="a system of several users needs root"),
]


@pytest.fixture(scope="module")
def system(preset, tmp_path_factory):
    with copy_of(debian.root(), tmp_path_factory.mktemp("system")) as copy:
        copy.preload(preset)
        yield copy


@pytest.fixture(scope="module")
def installed(system):
    """The outcome of installing the servers and PHP, on Temper."""
    settings = (
        f'Dir::Cache::Archives "{debian.ARCHIVES}"; APT::Get::Download "false"; '
        'APT::Install-Recommends "false";'
    )
    return system.run(f"""
        echo '{settings}' >/etc/apt/apt.conf.d/offline
        rm /etc/dpkg/dpkg.cfg.d/99mmdebstrap  # so that every file of a package is unpacked
        apt-get --yes install {" ".join(debian.DOWNLOADED)} >&2
        dpkg-query --show --showformat='${{db:Status-Status}}\\n' | sort --unique
        pg_lsclusters --no-header | cut -d ' ' -f 2
    """)


@pytest.fixture(scope="module")
def on_glibc(tmp_path_factory):
    with copy_of(debian.root(), tmp_path_factory.mktemp("system")) as copy:
        yield functools.cache(lambda script: copy.run(script).lines)


@pytest.fixture
def check(system, census, record_property):
    """Gives the script's lines of output, the same in both runs.

    `served` has the least count for the executables whose names start with each key. `crashes` has
    the signal of each crash that the script brings about.
    """

    def run(script, *, served, crashes=()):
        alone = system.run(script)
        assert (alone.reports, alone.crashes) == ([], [Crash(name) for name in crashes])
        counted, counts = system.count(script, census.shim)
        record_property("served", dict(counts))
        assert counted == alone
        for prefix, least in served.items():
            assert sum(n for name, n in counts.items() if name.startswith(prefix)) > least, prefix
        return alone.lines

    return run


def source(name):
    return f". $INPUTS/system/{name}"


def test_a_daemons_heap_bug_is_noticed_wherever_its_report_goes(system):
    bug = (
        "from ctypes import *; c = CDLL(None); c.malloc.restype = c_void_p; "
        "block = c_void_p(c.malloc(32)); c.free(block); c.free(block)"
    )
    outcome = system.run(f"""
        setsid --fork --wait python3 -c '{bug}' 2>/dev/null || true
        setsid --fork --wait python3 -c '{bug}' 2>/var/log/daemon.log || true
    """)
    assert outcome.crashes == [Crash("SIGABRT")] * 2
    assert [report.partition(" of ")[0] for report in outcome.reports] == ["temper: double free"]


def test_packages_install(installed):
    assert (installed.reports, installed.crashes) == ([], [])
    assert installed.lines == ["installed", "main"]


@pytest.mark.usefixtures("installed")
def test_packages_are_purged_and_installed_again(check):
    served = {"apt-get": 10_000, "dpkg": 10_000, "perl": 10_000, "dash": 1000}
    lines = check(source("packages.sh"), served=served)
    assert lines == ["no configuration", "nginx installed", "php-intl installed"]


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize("own_heap", [1, 0], ids=["zend-heap", "malloc-only"])
def test_php_runs_its_extensions(check, own_heap):
    script = f"USE_ZEND_ALLOC={own_heap} php $INPUTS/system/extensions.php"
    assert check(script, served={"php": 100_000}) == [
        f"dom {sum(range(20_001))}",
        "xsl é10000é20000",
        "mbstring 20000",
        "iconv 20000",
        "intl 1.234,5 Äpfel banane zebra",
        f"sqlite {sum(range(20_001))}",
        "curl true",
        "ffi copied",
    ]


@pytest.mark.usefixtures("installed")
def test_postgresql_keeps_its_data_through_a_crash_and_a_dump(check):
    served = {"postgres": 50_000, "pgbench": 1000}
    assert check(source("postgresql.sh"), served=served, crashes=["SIGSEGV"]) == [
        f"accounts|{sum(range(100_001))}|100000|t",
        f"parallel|{sum(range(0, 100_001, 2))}",
        "connection lost",
        "restored|1000|t",
    ]


@pytest.mark.usefixtures("installed")
def test_nginx_serves_through_a_reload_and_a_workers_death(check):
    digest = hashlib.sha256("".join(f"{n}\n" for n in range(1, 30_001)).encode()).hexdigest()
    lines = check(source("nginx.sh"), served={"nginx": 10_000}, crashes=["SIGSEGV"])
    assert lines == [f"50 {digest}"] * 3


@pytest.mark.usefixtures("installed")
def test_nginx_php_and_postgresql_serve_a_site_together(check):
    lines = check(source("stack.sh"), served={"nginx": 1000, "php-fpm": 10_000, "postgres": 10_000})
    assert lines == [f"<sum>{sum(range(n + 1))}</sum>" for n in range(1, 51)]


def test_node_gives_the_same_results_as_on_glibc(check, on_glibc):
    script = "node $INPUTS/service.js"
    lines = check(script, served={"node": 100_000})
    assert lines[-1] == "finished"
    assert lines == on_glibc(script)


def test_node_handles_its_own_faults(check):
    assert check("node $INPUTS/system/faults.js", served={"node": 1000}) == ["traps 1000"]


def test_a_jvm_gives_the_same_results_as_on_glibc(check, on_glibc):
    script = "java $INPUTS/Service.java"
    lines = check(script, served={"java": 50_000})
    assert lines[-1] == "finished"
    assert lines == on_glibc(script)


def test_a_jvm_handles_its_own_faults_and_reports_a_crash(check):
    script = """
        java -XX:+ErrorFileToStderr $INPUTS/system/Faults.java 2>report | grep -v '^#' || true
        grep -o '^siginfo: si_signo: 11 (SIGSEGV)' report
        grep -x END. report
    """
    assert check(script, served={"java": 10_000}, crashes=["SIGABRT"]) == [
        *("null 20000", "stack 20", "truncated true"),
        *("siginfo: si_signo: 11 (SIGSEGV)", "END."),
    ]


def test_go_shares_the_heap_with_c_handles_its_own_faults_and_reports_crashes(check):
    script = """
        cp $INPUTS/system/{cgo.go,threads.c} .
        GO111MODULE=off go build -trimpath -o mixed
        ./mixed
        ./mixed go 2>report || echo "status $?"
        grep -o '^panic: runtime error: invalid memory address' report
        ./mixed c 2>report || echo "status $?"
        grep -om 1 '^main._Cfunc_crash' report
    """
    assert check(script, served={"mixed": 2 * 8 * 10_000}) == [
        *(f"length {8 * 10 * sum(range(1000))}", "panics 800", "panics on C's threads 50"),
        *("status 2", "panic: runtime error: invalid memory address"),
        *("status 2", "main._Cfunc_crash"),
    ]


def test_numpy_computes(check):
    assert check("python3 $INPUTS/system/arrays.py", served={"python3": 10_000}) == [
        *("dirty 0", f"resized {sum(range(500))}", "sorted True", "solved True"),
        *("transformed True", f"forked {sum(range(2_000_000))}"),
    ]


def test_pythons_fault_handler_names_the_line_and_the_signal_still_ends_it(check):
    script = """
        python3 -X faulthandler -c 'import ctypes; ctypes.string_at(0)' 2>report || echo "status $?"
        grep -o -e '^Fatal Python error: Segmentation fault' -e 'in string_at' report
    """
    lines = check(script, served={"python3": 500}, crashes=["SIGSEGV"])
    assert lines == ["status 139", "Fatal Python error: Segmentation fault", "in string_at"]
