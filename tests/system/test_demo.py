"""The demo, which is the first thing that a new user runs."""
import os
import re
import sys

import pytest

from harness.machine import MIB, PROJECT, processes_with, run, sweep


@pytest.fixture
def temporary(scratch):
    """The demo's TMPDIR. A demo that is killed for taking too long cannot stop its daemons, which inherit this."""
    (directory := scratch / "tmp").mkdir()
    yield directory
    sweep(directory, f"TMPDIR={directory}")


def test_the_demo_repairs_what_it_damages_and_cleans_up(scratch, temporary):
    source = scratch / "my files"
    source.mkdir()
    (source / "noise").write_bytes(os.urandom(20 * MIB))
    (source / "dangling").symlink_to("nowhere")
    environment = {**os.environ, "TMPDIR": str(temporary), "PYTHONPATH": str(PROJECT / "tests")}
    printed = run(sys.executable, PROJECT / "tools" / "demo.py", source, env=environment).stdout
    assert printed.count("came back identical") == 6 and "for which 0 B were written" in printed
    assert "download: s3://demo/stored.tar" in printed.partition("kill -9")[2]
    assert "3 of 4 up" in printed and "16 of 16 online" in printed.partition("sim crash")[2]
    assert "6 of 8 disks online" in printed and "the loss of 2 disks" in printed.partition("coldstore wait")[2]
    assert int(re.search(r"repaired: +(\d+) blocks", printed)[1]) == 2 * printed.count("stored data") == 4
    assert list(temporary.iterdir()) == []
    assert processes_with(f"TMPDIR={temporary}") == {}
