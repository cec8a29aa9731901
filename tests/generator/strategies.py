"""Valid configs, drawn from the schema itself so that a new key is covered at once."""

import random

from hypothesis import strategies as st

from generator.config import reader, value_types
from generator.config.schema import keys


def _magnitude(dice, low, high):
    """Both ends often, and every order of magnitude between them about equally."""
    if dice.randrange(4) == 0:
        return dice.choice([low, high])
    return min(low + dice.randint(0, 1 << dice.randint(0, high.bit_length())), high)


def _value(dice, kind):
    match kind:
        case value_types.Switch():
            return dice.choice([False, True])
        case value_types.Size(power_of_two=True):
            return 1 << dice.randrange(kind.low.bit_length() - 1, kind.high.bit_length())
        case value_types.Size() | value_types.Count():
            return _magnitude(dice, kind.low, kind.high)
        case value_types.Choice():
            return dice.choice(kind.options)
        case value_types.Word():
            return dice.choice(["acme", "Acme_2", "z" * 64])
        case value_types.Executables():
            return dice.sample(
                ["/usr/bin/one", '/opt/a "b"  \\ ??/é\n#[x]', "/a b" * 40], k=dice.randrange(3)
            )
        case value_types.SizeClasses():
            count = _magnitude(dice, 1, kind.most)
            slots = [16 * _magnitude(dice, 1, kind.largest // 16) for _ in range(count)]
            rule = {"per_doubling": dice.choice(kind.per_doubling[:-1]), "max": slots[0]}
            return dice.choice([list(dict.fromkeys(slots)), rule])
    raise NotImplementedError(kind)


def _settings(dice):
    """Dotted keys, about three in four of them, with values as a file has them."""
    chosen = {key.path: _value(dice, key.kind) for key in keys() if dice.randrange(4)}
    if chosen.get("hardening.memory_tagging"):
        chosen["target.arch"] = "aarch64"
    if chosen.get("symbol_prefix") or chosen.get("target.libc") == "musl":
        chosen.pop("libc_malloc_for", None)
    return chosen


def native_sample(seed):
    """Settings that this machine can run. They do not change with Hypothesis's version."""
    chosen = _settings(random.Random(seed)) | {"target.arch": "native"}
    page = max(chosen.get("target.page_size", 0), value_types.host_page_size())
    if value_types.host_arch() != "aarch64":
        chosen.pop("hardening.memory_tagging", None)
    return chosen | {"target.page_size": page}


def settings():
    return st.randoms(use_true_random=True).map(_settings)


def text_of(chosen):
    return "".join(f"{path} = {value_types.toml_value(value)}\n" for path, value in chosen.items())


def configs():
    return settings().map(text_of).map(reader.loads)
