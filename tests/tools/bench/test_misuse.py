"""The misuse matrix: what each preset stops, and that no broken library earns a score."""

import dataclasses
import subprocess

import pytest

from generator.config.value_types import host_page_size
from tools.bench import misuse
from tools.bench.launcher import GLIBC, Library

# Every case that is not stopped at every size, under the marks that it gets.
UNCHECKED_COPIES = {
    "----": """memcpy-to-one-past memcpy-from-one-past memmove-inside-to-one-past memset-to-one-past
        strcpy-to-one-past read-to-one-past write-from-one-past write-one-past-then-exit""",
    "---+": "memcpy-after-free memset-after-free write-after-free-then-exit",
}
MISSED = {
    "strict": [],
    "default": [{"----": "free-a-new-array"}],
    "small": [{"----": "free-a-new-array"}],
    "light": [
        UNCHECKED_COPIES,
        {
            "----": "free-a-new-array read-old-data-in-new-block",
            "---+": """free-twice-around-a-malloc write-after-free read-after-free read-256KiB-past
                regain-a-block-at-once""",
            "--++": "guess-the-next-address",
        },
    ],
    "paper": [
        UNCHECKED_COPIES,
        {
            "----": """free-twice free-twice-around-a-free free-twice-around-a-malloc
                free-twice-in-another-thread free-twice-at-once free-inside-a-block free-misaligned
                free-a-local free-a-new-array realloc-after-free delete-with-wrong-size
                write-one-past write-past-usable-size guess-the-next-address""",
            "--++": """write-after-free memcpy-after-free memset-after-free
                write-after-free-then-exit""",
            "++--": "read-256KiB-past regain-a-block-at-once",
        },
    ],
}


@pytest.mark.skipif(host_page_size() != 4096, reason="which sizes are large depends on the page")
@pytest.mark.parametrize("preset", MISSED)
def test_a_preset_stops_exactly_its_cases(preset, launcher, built):
    found = misuse.score(launcher, [Library(preset, (built(preset).shared,))])
    cells = {row.name: row.cells[0] for table in found for row in table.rows[:-1]}
    marks = {case: getattr(cell, "marks", cell) for case, cell in cells.items()}
    expected = dict.fromkeys(marks, "++++")
    for layer in MISSED[preset]:
        expected |= {case: text for text, cases in layer.items() for case in cases.split()}
    assert marks == expected
    assert [len(table.rows) - 1 for table in found] == [19, 11]
    totals = [table.rows[-1].cells[0].value for table in found]
    assert sum(totals) == "".join(marks.values()).count("+")


@pytest.fixture
def allocator(tmp_path):
    """allocator(body) never reuses memory and checks nothing, and its free runs `body`."""

    def make(body=""):
        source = f"""
            #include <signal.h>
            #include <stddef.h>
            #include <string.h>
            #include <sys/mman.h>
            #include <unistd.h>
            static void* last;
            void* malloc(size_t size) {{
              static char* heap;
              static size_t used;
              if (!heap) heap = mmap(0, 1L << 33, 3, MAP_PRIVATE | MAP_ANON | MAP_NORESERVE, -1, 0);
              char* block = heap + 16 + __sync_fetch_and_add(&used, (size + 47) & -16);
              return ((size_t*)block)[-1] = size, block;
            }}
            size_t malloc_usable_size(void* block) {{ return ((size_t*)block)[-1]; }}
            void* realloc(void* old, size_t size) {{
              return old ? memcpy(malloc(size), old, size) : malloc(size);
            }}
            void* calloc(size_t count, size_t size) {{ return malloc(count * size); }}
            void free(void* block) {{ {body}; last = block; }}"""
        command = ["g++", "-xc", "-", "-shared", "-fPIC", "-fno-builtin", "-o", tmp_path / "lib.so"]
        subprocess.run(command, input=source, text=True, check=True)
        return Library("mock", (tmp_path / "lib.so",))

    return make


def test_no_case_stops_by_itself(launcher, allocator):
    """Two hold because memory is never reused; on glibc they do not."""
    library, names = allocator(), [name for _, name in misuse.cases(launcher)]
    stopped = [name for name in names if misuse.stops(launcher, library, name, 1000)]
    assert stopped == ["read-old-data-in-new-block", "regain-a-block-at-once"]
    assert not any(misuse.stops(launcher, GLIBC, name, 1000) for name in stopped)


def test_a_library_that_crashes_on_correct_steps_gets_no_score(launcher, allocator):
    heap, _ = misuse.score(launcher, [allocator("if (block) raise(SIGABRT)")])
    assert "a correct control run fails: Aborted" in heap.rows[0].cells[0].failed
    assert heap.rows[-1].cells == (None,)


@pytest.mark.parametrize(
    ("reaction", "counts"),
    [("raise(SIGABRT)", True), ("_exit(3)", True), ("raise(SIGKILL)", False), ("pause()", False)],
)
def test_only_an_end_that_the_library_chose_counts(reaction, counts, launcher, allocator):
    library = allocator(f"if (block && block == last) {reaction}")
    brief = dataclasses.replace(launcher, timeout=2) if reaction == "pause()" else launcher
    assert misuse.stops(brief, library, "free-twice", 20) == counts


@pytest.mark.parametrize(("stops", "counts"), [(misuse.REPEATS, True), (misuse.REPEATS - 1, False)])
def test_one_miss_among_the_repeats_loses_the_cell(stops, counts, launcher, allocator, tmp_path):
    for number in range(stops):
        (tmp_path / str(number)).touch()
    taken = " || ".join(f'!unlink("{tmp_path}/{number}")' for number in range(stops))
    library = allocator(f"if (block && block == last && ({taken})) raise(SIGABRT)")
    assert misuse.stops(launcher, library, "free-twice", 20) == counts
