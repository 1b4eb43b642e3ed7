"""An archive and its copy in a second cluster."""
import os
import random
import shutil
import time

import pytest

from harness.damage import noise, places_of
from harness.machine import KIB, MIB, eventually
from harness.power import put_to_sleep, woken
from harness.trees import awkward_tree, describe, make_tree


@pytest.fixture(autouse=True)
def cache(scratch, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "cache"))
    return scratch / "cache"


def restored(cluster, snapshot, out):
    cluster.run("archive", "get", "a", snapshot, out)
    found = describe(out)
    for path in out.rglob("sealed"):
        path.chmod(0o700)
    shutil.rmtree(out)
    return found


def work_for_a_day(tree, day, rng):
    make_tree(tree, {f"results/{day}": noise(100 * KIB, day), f"scratch/{day}.tmp": b"left out"})
    with (tree / "journal").open("ab") as journal:
        journal.write(f"day {day}\n".encode() * 999)
    with (tree / "plain").open("r+b") as edited:
        edited.seek(rng.randrange(MIB))
        edited.write(b"an edit")
    chosen = rng.choice(sorted((tree / "results").iterdir()))
    rng.choice([chosen.unlink, lambda: chosen.chmod(0o640), lambda: chosen.rename(tree / "results" / f"moved-{day}"),
                lambda: os.setxattr(chosen, "user.seen", bytes([day]))])()


def test_a_month_of_nights_outlives_the_first_cluster(make_cluster, scratch, cache):
    first = make_cluster("--disks", 4, "--disk-size", "1G", "--code", "2+1")
    second = make_cluster("--disks", 2, "--disk-size", "1G")
    tree, rng, nights = awkward_tree(scratch / "tree"), random.Random(1), {}
    (tree / "sparse").unlink()
    first.run("archive", "create", "a")
    for day in range(1, 31):
        work_for_a_day(tree, day, rng)
        name = f"night-{day}"
        nights[name] = {path: found for path, found in describe(tree).items() if not path.endswith(".tmp")}
        first.run("archive", "put", "a", name, tree, "--exclude", "*.tmp", "--time", f"2026-11-{day:02}T03:00:00Z")
        kept = first.json("archive", "prune", "a", "--keep-daily", 4, "--keep-weekly", 3, "--yes")["kept"]
        first.run("archive", "gc", "a")
        assert first.json("archive", "copy", "a", "--to", second.directory)["snapshots"] == 1
    assert set(kept) == {f"night-{day}" for day in (8, 15, 22, 27, 28, 29, 30)}

    first.down()
    shutil.rmtree(first.directory)
    shutil.rmtree(cache)
    assert [snapshot["name"] for snapshot in second.json("archive", "ls", "a")] == list(nights)
    assert restored(second, "night-1", scratch / "out") == nights["night-1"]
    assert second.json("archive", "prune", "a", "--keep-daily", 4, "--keep-weekly", 3, "--yes")["kept"] == kept
    second.run("archive", "gc", "a")
    for name in kept:
        assert restored(second, name, scratch / "out") == nights[name], name
    assert second.json("archive", "put", "a", "next", tree, "--exclude", "*.tmp")["written_bytes"] == 0
    (tree / "sealed").chmod(0o700)


def test_a_copy_sends_little_goes_on_shows_its_lag_and_mends(make_cluster, scratch):
    first = make_cluster("--sim", "--disks", 3, "--disk-size", "1G", "--code", "2+1", "--idle", 0, "--spin-up", 0.1)
    second = make_cluster("--disks", 3, "--disk-size", "1G", "--code", "2+1")
    files = {f"file-{number}": noise(40 * KIB, number) for number in range(300)}
    tree = make_tree(scratch / "tree", files)
    (scratch / "password").write_text("correct horse\n")
    for cluster in first, second:
        cluster.environment["COLDSTORE_PASSWORD_FILE"] = str(scratch / "password")
    first.run("archive", "create", "a")
    whole = first.json("archive", "put", "a", "monday", tree)["written_bytes"]
    copy = ["archive", "copy", "a", "--to", second.directory]

    def mirror():
        only, = first.status()["mirrors"]
        return only

    began = time.monotonic()
    with first.start(*copy, "--rate", "256K") as slow:
        eventually(lambda: any(volume["name"].endswith("d1") for volume in second.json("volume", "list")), "a start")
        first.run("archive", "put", "a", "beside", tree)
        eventually(lambda: second.json("archive", "stats", "a")["chunks"], "its first commit")
        assert slow.poll() is None
        slow.kill()
    allowed = (time.monotonic() - began + 1) * 256 * KIB
    assert mirror()["lag_bytes"] > 0 and second.json("archive", "ls", "a") == []
    put_to_sleep(first)
    rest = first.json(*copy)["written_bytes"]
    assert whole - allowed < rest < whole
    assert list(woken(first).values()) == [1]
    assert (mirror()["lag_seconds"], mirror()["lag_bytes"]) == (0, 0) and "is up to date" in first.run("status").stdout
    assert not any(places_of(second.image(disk), files["file-7"][:32]) for disk in ("d1", "d2", "d3"))

    token = second.new_token("first-site", "--service", "archive.a", "--append-only")
    copy[-1] = second.client_file("first-site", token)
    first.run("archive", "put", "a", "tuesday", tree)
    assert mirror()["behind_since"]
    assert 0 < first.json(*copy, "--max-lag", 1)["sent_bytes"] < whole / 100
    make_tree(tree, {"new": noise(MIB, 999)})
    first.run("archive", "put", "a", "wednesday", tree)
    assert MIB < mirror()["lag_bytes"] < 1.1 * MIB
    assert f'"}} {mirror()["lag_bytes"]}\n' in first.api("GET", "/metrics").partition("coldstore_mirror_lag_bytes{")[2]
    first.await_status(lambda status: any("lags by" in each["what"] for each in status["problems"]), "a warning")
    first.run(*copy)
    assert restored(second, "wednesday", scratch / "out") == describe(tree)

    first.run("volume", "delete", "archive.a.d1", "--yes")
    assert first.status()["health"] == "damaged"
    mended = first.json("archive", "check", "a", "--from", second.directory)
    assert (mended["mended_files"], mended["lost_files"]) == (4 * len(files) + 1, 0)
    assert restored(first, "wednesday", scratch / "out") == describe(tree) and first.status()["problems"] == []

    assert "same cluster" in first.refused(*copy[:-1], first.directory, status=2)
    assert len(first.status()["mirrors"]) == 1
    second.run("token", "revoke", "first-site")
    first.refused(*copy)
    assert "the last copy of archive a" in first.status()["problems"][0]["what"]
    first.run(*copy, "--forget")
    assert first.status()["mirrors"] == [] and first.status()["problems"] == []
