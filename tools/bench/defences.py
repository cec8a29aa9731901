"""The price of each defence, from the variants of a config that each have one switched off."""

import dataclasses
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

from generator.config.schema import Config
from tools.build import builder
from tools.host import programs

from . import tables
from .launcher import Library
from .race import Race
from .rounds import announced
from .tables import RATIO, Column, Row, Table

ALL_OFF = "all of these"
_PRICED_PAIR = 64

# Keys that only size a defence, such as random_slots_bytes, are not here.
SWITCHES: Mapping[str, Mapping[str, object]] = {
    "slab guards": {"guard_interval": 0},
    "slab quarantine": {"quarantine_length": 0, "quarantine_random": 0},
    "sealed empty slabs": {"seal_empty_slabs": False},
    "slot quarantine": {"slot_quarantine_length": 0, "slot_quarantine_random": False},
    "random slots": {"random_slots": 0},
    "random segments": {"random_segments": False},
    "canaries": {"canaries": False},
    "secret canaries": {"secret_canaries": False},
    "exact canaries": {"exact_canaries": False},
    "wipe and its check": {"wipe_on_free": False, "check_on_allocate": False},
    "check on allocate": {"check_on_allocate": False},
    "sized free": {"sized_free": "off"},
    "kind mismatch": {"kind_mismatch": False},
    "large guards": {"large_guards": False},
    "large quarantine": {"large_quarantine_length": 0, "large_quarantine_random": 0},
    "checked writes": {"checked_writes": False},
    "checked reads": {"checked_reads": False},
    "check at exit": {"exit_check": "off"},
    "sampled guards": {"sample_interval": 0},
    "explained faults": {"explain_faults": False},
    "frozen tables": {"freeze_tables": False},
    "memory tagging": {"memory_tagging": False},
}


def variants(config: Config) -> dict[str, Config]:
    """One for each defence that is on, and one with all of them off."""
    everything = {key: value for keys in SWITCHES.values() for key, value in keys.items()}
    found: dict[str, Config] = {}
    for name, keys in {**SWITCHES, ALL_OFF: everything}.items():
        hardening = dataclasses.replace(config.hardening, **keys)  # type: ignore[arg-type]
        variant = dataclasses.replace(config, hardening=hardening)
        if variant != config and variant not in found.values():
            found[name] = variant
    return found


def _without_each_defence(build: builder.Build) -> list[Library]:
    with ThreadPoolExecutor(programs.cores()) as pool:
        builds = [
            (name, pool.submit(builder.build, config, build.directory / "without" / folder))
            for name, config in variants(build.config).items()
            for folder in [name.replace(" ", "-")]
        ]
        try:
            waiting = announced("building without", builds, lambda pair: pair[0])
            return [Library(name, (future.result().shared,)) for name, future in waiting]
        finally:
            pool.shutdown(cancel_futures=True)


def prices(race: Race, subject: Library) -> list[Table]:
    libraries = (subject, *_without_each_defence(race.builds[subject]))
    time, memory = race.time_and_memory("defences", libraries)
    pairs = race.pair_costs(libraries, [_PRICED_PAIR])(True, _PRICED_PAIR)
    names = ["nothing", *(library.name for library in libraries[1:])]
    price = Table(
        "price",
        f"With a defence switched off: geomeans relative to {subject.name}, "
        f"and instructions per {_PRICED_PAIR}-byte pair",
        (*tables.RATIOS, Column("instructions", "")),
        tuple(
            Row(name, (tables.geomean(time, i), tables.geomean(memory, i), tables.median(pairs[i])))
            for i, name in enumerate(names)
        ),
    )
    detail = Table(
        "time",
        "With a defence switched off: time by workload",
        tuple(Column(workload, RATIO) for workload in time),
        tuple(
            Row(name, tuple(tables.ratio(line[i], line[0]) for line in time.values()))
            for i, name in enumerate(names)
        ),
    )
    return [price, detail]
