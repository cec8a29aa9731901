"""What a program may ask of the whole heap, and the policies that it steers."""

from collections.abc import Iterator

from generator.plan.planner import Plan

from . import Proof


def proofs(plan: Plan) -> Iterator[Proof]:
    if plan.config.heap.retain_max:
        yield Proof(
            "retention.figures",
            "retention:retention_figures",
            "the allowance of free memory follows the live heap, its peak and the time",
            range(11),
            "functions",
            linear=True,
        )
    yield Proof(
        "retention.return",
        "retention:retention_return",
        "free memory goes back just while it is over the allowance or stale, or on malloc_trim",
        range(2),
        "functions",
        linear=True,
    )
    yield Proof(
        "limits.budget",
        "budget:mapping_budget",
        "a guard is protected, marked or left out as the budget of mappings says, and is counted",
        range(4),
        "functions",
    )
    yield Proof(
        "limits.runs",
        "mappings:mapping_runs",
        "a run of like slabs, large blocks or samples counts as one mapping",
        range(5 if plan.config.hardening.sample_interval else 4),
        "steps",
    )
    yield Proof(
        "controls.options",
        "controls:heap_options",
        "mallopt grants just the requests for no page faults, within the config's limits",
    )
    yield Proof(
        "controls.mlockall",
        "controls:lock_all",
        "mlockall gives the kernel's answer, and gives up memory only where that can help",
    )
    yield Proof(
        "controls.populate",
        "controls:populate_all",
        "after mlockall every slab with pages, live sample and live large block is faulted in",
    )
    yield Proof("controls.label", "controls:heap_label", "the library gives its version and config")
    yield Proof(
        "statistics.sums",
        "statistics:statistics_sums",
        "the figures add up every class, cache, sample and large block, once each",
    )
    yield Proof(
        "statistics.forms",
        "statistics:statistics_forms",
        "mallinfo and its kin give the right figures, and keep to their buffers",
        range(5),
        "functions",
    )
    yield Proof(
        "roll.sign-in",
        "roll_call:roll_sign_in",
        "a thread signs for all that it has, before anyone can call it",
    )
    yield Proof(
        "roll.calls",
        "roll_call:roll_calls",
        "a roll call of any length takes back what each ended thread left, once",
    )
    arenas = range(1, plan.config.heap.arenas + 1)
    yield Proof(
        "forks.interrupted",
        "forks:fork_from_handler",
        "a fork leaves the heap alone just if it has interrupted the holder of a lock",
        arenas,
        "counts of open arenas",
    )
    yield Proof(
        "forks.child",
        "forks:fork_child",
        "a child seeds each stream that it can use afresh, and calls no thread that it lost",
        arenas,
        "counts of open arenas",
    )
    yield Proof("forks.static", "forks:fork_static", "a static program's heap sees each fork once")
    yield Proof("random.split", "forks:seed_split", "a new seed is 32 fresh bytes of its stream")
