"""Runs the unit tests of the runtime's lowest layer."""

from pathlib import Path

from tests.runtime import googletest


def test_the_containers_streams_and_vectors_match_plain_references(built):
    build = built("default")
    executable = googletest.build_tests(
        build.toolchain,
        build.directory.with_suffix(".base"),
        sorted(Path(__file__).resolve().parent.glob("*_test.cc")),
        flags=[f"-I{folder}" for folder in build.include_dirs],
        link_inputs=[build.static],  # for the vector routines, as they ship
    )
    assert googletest.passed(googletest.run([executable])) > 10
