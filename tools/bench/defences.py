"""The variants of a config that each have one defence switched off."""

import dataclasses
from collections.abc import Mapping

from generator.config.schema import Config

ALL_OFF = "all of these"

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
