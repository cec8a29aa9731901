"""What is searched, and within which bounds. Several small searches close where one would not."""

from dataclasses import dataclass, replace

from .plans import PAGE, Scale

SLABS = Scale(classes=(32, 80), segment=512, cached=0)
CACHES = Scale(classes=(32,), segment=256)
ARENAS = Scale(classes=(16,), segment=256, arenas=2, cached=1, retained=0, warm_up_calls=0)
CLASSES = Scale(classes=(32, 128), segment=512, segments=8, arenas=2)
SLABS_IN_ORDER, ARENAS_IN_ORDER = replace(SLABS, shuffled=False), replace(ARENAS, shuffled=False)
# Room to keep a freed large block of up to three pages, and the page before it.
KEEPING = replace(SLABS_IN_ORDER, retained=4 * PAGE)
SAMPLES = Scale(classes=(32,), segment=1024, segments=8, cached=0, shuffled=False, samples=2)

MOST_STATES = 2_000_000
ALWAYS = 255


@dataclass(frozen=True)
class Search:
    """Every state that these calls can reach. Trim and all misuse are always among them."""

    name: str
    claim: str
    scale: Scale
    sizes: tuple[int, ...]
    live: int  # the most blocks that the program holds at once
    threads: int = 1  # they take turns; only the first allocates
    frees: bool = True
    reallocs: bool = False
    alignment: int = 0  # also asks for this alignment
    exits: bool = False  # threads exit and start, and the process forks
    scribbles: bool = False  # the program writes to free slots, one at a time
    tampers: bool = False  # it locks, protects, advises or maps over a block before it is done
    real_time: bool = False  # it has locked all its memory, and asked that pages be kept
    # In how many operations the kernel may refuse: one call, all like it, or all from there on.
    failures: int = 0
    markers: int = 0  # sim::Markers
    widest_draw: int = 2  # a random draw from up to this many takes every value; a wider one, 0
    warm_up: tuple[int, ...] = ()  # sizes that are allocated and freed before the search
    pages: int = 128


SEARCHES = (
    Search(
        "slabs",
        "lists, bitmaps, guards and quarantine order hold in every state",
        SLABS,
        sizes=(20,),
        live=4,
        warm_up=(20,),
    ),
    Search(
        "caches",
        "a slot is live, free or in one cache, through thread exit and fork",
        CACHES,
        sizes=(20,),
        live=1,
        exits=True,
        warm_up=(20,),
    ),
    Search(
        "parking",
        "the caches of ended threads are merged and taken over, and lose no slot",
        replace(CACHES, cached=1, retained=0, shuffled=False, warm_up_calls=0),
        sizes=(20,),
        live=1,
        threads=2,
        exits=True,
        widest_draw=1,
        warm_up=(20,),
    ),
    Search(
        "arenas",
        "a slot that another thread frees goes back to its own arena",
        ARENAS_IN_ORDER,
        sizes=(8,),
        live=1,
        threads=2,
        widest_draw=1,
        warm_up=(8,),
    ),
    Search(
        "dirty-slots",
        "a slot that was written after its free is never handed out",
        CACHES,
        sizes=(20,),
        live=2,
        scribbles=True,
        warm_up=(20,),
    ),
    Search(
        "wide-slots",
        "the same holds of slots that span pages, with no guard markers in the kernel",
        SLABS,
        sizes=(70,),
        live=2,
        scribbles=True,
        markers=1,
        warm_up=(70,),
    ),
    Search(
        "realloc",
        "realloc keeps a block's contents within and across classes",
        SLABS_IN_ORDER,
        sizes=(0, 20, 70, 100),
        live=1,
        reallocs=True,
        widest_draw=1,
        warm_up=(20, 70, 100),
    ),
    Search(
        "large",
        "large blocks keep their guards, their alignment and their quarantine order",
        ARENAS,
        sizes=(100,),
        live=2,
        alignment=128,
    ),
    Search(
        "large-realloc",
        "large blocks stay whole and zeroed as their pages are moved and reused",
        KEEPING,
        sizes=(100, 380),
        live=1,
        reallocs=True,
    ),
    Search(
        "large-pages",
        "what a program does to a block's pages reaches neither another block nor the heap",
        SLABS_IN_ORDER,
        sizes=(100, 380),
        live=1,
        reallocs=True,
        tampers=True,
        widest_draw=1,
    ),
    Search(
        "large-growth",
        "the same holds of blocks that grow in place, or are made of kept pages",
        KEEPING,
        sizes=(100, 190),
        live=1,
        reallocs=True,
        tampers=True,
        widest_draw=1,
    ),
    Search(
        "real-time",
        "the same holds when all memory is locked, and pages are kept on request",
        replace(SLABS_IN_ORDER, retained=8 * PAGE),
        sizes=(100, 200),
        live=1,
        tampers=True,
        real_time=True,
        widest_draw=1,
    ),
    Search(
        "few-mappings",
        "with no mappings to spare, guards are markers and freed spans wait as vacancies",
        replace(SLABS_IN_ORDER, retained=0, mapping_budget=4),
        sizes=(100,),
        live=3,
        widest_draw=1,
    ),
    Search(
        "slab-failures",
        "slabs stay whole, and nothing leaks, whichever system calls fail",
        CACHES,
        sizes=(20,),
        live=2,
        failures=ALWAYS,
        warm_up=(20,),
    ),
    Search(
        "large-failures",
        "large blocks stay whole, and nothing leaks, whichever system calls fail",
        ARENAS_IN_ORDER,
        sizes=(100, 300),
        live=1,
        reallocs=True,
        failures=1,
        widest_draw=1,
        warm_up=(100,),
    ),
    Search(
        "reuse-failures",
        "the same holds while the pages of freed large blocks are kept and reused",
        KEEPING,
        sizes=(100,),
        live=1,
        failures=1,
        widest_draw=1,
        warm_up=(100,),
    ),
    Search(
        "samples",
        "a sampled block lies between guards, keeps a slot's checks, and traps once it is freed",
        SAMPLES,
        sizes=(8, 20),
        live=1,
        reallocs=True,
        widest_draw=1,
        pages=256,
    ),
    Search(
        "sample-failures",
        "the same holds with no mappings to spare, and a failed system call costs only the sample",
        replace(SAMPLES, samples=1, mapping_budget=4),
        sizes=(20,),
        live=1,
        failures=1,
        widest_draw=1,
        warm_up=(20,),
        pages=256,
    ),
    Search(
        "start",
        "the first call leaves a whole heap or none, whichever system calls fail",
        replace(ARENAS, metadata_step=0),  # each piece of metadata takes a call that can fail
        sizes=(8,),
        live=1,
        failures=ALWAYS,
        widest_draw=1,
        frees=False,
    ),
)


@dataclass(frozen=True)
class Race:
    """Scenes of proofs/interleave/scenes.cc."""

    name: str
    claim: str
    scenes: tuple[str, ...]
    threads: int = 2
    scale: Scale = CLASSES
    preemptions: int = 2
    surprises: int = 1  # loads that miss the newest store, and waits that end for no reason


RACES = (
    Race(
        "lock",
        "the lock excludes, orders memory, and wakes every waiter",
        ("three-lockers",),
        threads=3,
        preemptions=3,
        surprises=2,
    ),
    Race(
        "frees",
        "of two racing frees or reallocs of a block, exactly one succeeds",
        (
            *("small-free-free", "large-free-free", "small-realloc-free"),
            *("large-realloc-free", "large-to-small-realloc-free"),
        ),
    ),
    Race(
        "hand-over",
        "blocks pass between threads with no race, and none is given twice",
        ("swap-blocks", "share-an-arena", "share-a-cache", "large-blocks"),
    ),
    Race(
        "first-call",
        "racing first calls start one heap",
        ("first-calls", "first-call-stray-free"),
    ),
    Race(
        "exit",
        "thread exit and fork neither race nor deadlock, and lose no slot",
        ("exit-start", "exit-exit", "exit-trim", "exit-statistics", "fork-start"),
    ),
    Race(
        "move",
        "a busy thread moves to an arena of its own beside a fork, a trim or an exit",
        ("move-fork", "move-trim", "move-exit"),
        scale=replace(CLASSES, segments=16, busy_arenas=1),
        preemptions=1,
    ),
)
