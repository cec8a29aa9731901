import dataclasses
import functools
import hashlib

import pytest

from generator.config import reader, schema
from tests.runtime.arm64 import guest
from tools.build import builder


@pytest.fixture(scope="session")
def altered(built):
    """altered(config, target={"page_size": 65536}) builds it with those keys changed."""
    presets = built("arm64-64k").directory.parent

    @functools.cache
    def build(changed):
        digest = hashlib.sha256(schema.to_toml(changed).encode()).hexdigest()[:12]
        return builder.build(changed, presets / f"arm64-{digest}")

    def alter(base, **sections):
        changes = {s: dataclasses.replace(getattr(base, s), **keys) for s, keys in sections.items()}
        return build(dataclasses.replace(base, **changes))

    return alter


@pytest.fixture(scope="session")
def tagged(altered):
    return altered(reader.load("arm64-64k"), hardening={"memory_tagging": True})


@pytest.fixture(scope="session")
def paper_64k(altered):
    # From text, since paper.toml states its classes and slabs in pages.
    text = 'extends = "paper"\n[target]\narch = "aarch64"\npage_size = "64KiB"\n'
    return altered(reader.loads(text))


@pytest.fixture(scope="session")
def program(built, tmp_path_factory):
    return guest.build_program(built("arm64-64k").toolchain, tmp_path_factory.mktemp("program"))
