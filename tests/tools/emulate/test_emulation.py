"""The parts of the emulated machine's host side that need no kernel."""

import io
import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from generator.errors import ToolError, UserError
from tools.emulate import backport, console, kernel, launch


def frame(kind, body):
    return b"\xfe" + kind.encode() + len(body).to_bytes(2, "little") + body


def relay(data):
    output, error = io.BytesIO(), io.BytesIO()
    reading, writing = os.pipe()
    os.write(writing, data)
    os.close(writing)
    with open(reading, "rb") as port, open(os.devnull, "wb") as nowhere:
        streams = console.Streams(None, output, error)
        status = console.relay(port.fileno(), nowhere.fileno(), streams)
    return status, output.getvalue(), error.getvalue()


@given(st.lists(st.tuples(st.sampled_from("oe"), st.binary(max_size=300))), st.integers(1, 50))
def test_frames_are_decoded_however_the_port_splits_them(frames, step):
    data = b"".join(b"noise" + frame(*each) for each in frames)
    decoder = console.Decoder()
    assert [f for at in range(0, len(data), step) for f in decoder.feed(data[at : at + step])] == (
        frames
    )


def test_the_streams_stay_apart_and_the_status_comes_back():
    data = frame("o", b"out") + frame("i", b"") + frame("e", b"err") + frame("s", b"\x07")
    assert relay(data) == (7, b"out", b"err")


def test_a_machine_that_stops_early_is_reported_in_the_kernels_words():
    with pytest.raises(ToolError, match="Kernel panic\nthe emulated machine stopped early"):
        relay(frame("o", b"out") + b"Kernel panic")


def test_a_page_size_that_arm64_lacks_is_refused():
    with pytest.raises(UserError, match="no ARM64 kernel has 8KiB pages"):
        kernel.for_page_size(8192)


def test_a_program_that_the_machine_cannot_run_is_refused_before_it_boots(tmp_path):
    path = tmp_path / "app"
    with pytest.raises(UserError, match="was not found"):
        launch.find_program(str(path))
    path.write_text("#!/bin/sh\n")
    with pytest.raises(UserError, match="is not an executable file"):
        launch.find_program(str(path))
    path.chmod(0o755)
    with pytest.raises(UserError, match="is not an ARM64 executable"):
        launch.find_program(str(path))


def test_only_the_current_folder_can_be_written_to(tmp_path):
    for name in ("bin", "work", "build"):
        (tmp_path / name).mkdir()
    program = tmp_path / "bin" / "app"
    program.write_bytes(b"\x7fELF".ljust(18, b"\0") + b"\xb7\0")
    program.chmod(0o755)
    job = launch.make_job([str(program)], {}, tmp_path / "work", tmp_path / "build" / "lib.so")
    assert [share.source for share in job.shares if share.writable] == [tmp_path / "work"]
    assert program.parent in [share.source for share in job.shares]
    with pytest.raises(UserError, match="run from elsewhere"):
        launch.make_job([str(program)], {}, Path("/"), None)


def test_a_backport_is_sought_only_where_debians_own_packages_come_from():
    def target(label, codename, archive):
        return f"Label: {label}\nCodename: {codename}\nRepo-URI: file:/{archive}/\n"

    others = [
        target("Debian", "bookworm-updates", "mirror"),
        target("Debian-Security", "bookworm-security", "security"),
        target("Vendor", "stable", "vendor"),
    ]
    assert backport.sources("\n".join(others)) == ""
    both = [target("Debian", "bookworm", "mirror")] * 2 + others
    assert backport.sources("\n".join(both)) == "deb file:/mirror/ bookworm-backports main\n"
