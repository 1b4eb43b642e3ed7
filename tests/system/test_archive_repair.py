"""What the cluster says of an archive that has lost volumes, and how it makes them again by itself."""
import shutil

from harness.damage import noise
from harness.disks import pull
from harness.machine import KIB, MIB
from harness.trees import describe, make_tree


def problems(cluster):
    return " ".join(problem["what"] for problem in cluster.status()["problems"])


def test_copies_are_made_again_without_the_password_and_a_loss_is_named(make_cluster, scratch, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "cache"))
    cluster = make_cluster("--disks", 4, "--disk-size", "1G")
    tree = make_tree(scratch / "tree", {"large": noise(9 * MIB, 1), "small": noise(3 * KIB, 2)})
    (password := scratch / "password").write_text("correct horse\n")

    def archive(*words, **options):
        return cluster.json("archive", *words, "--password-file", password, **options)

    def volumes(kind=""):
        return [volume for volume in cluster.json("volume", "list") if volume["name"].startswith(f"archive.a.{kind}")]

    def await_repair():
        cluster.await_status(lambda status: status["settled"] and status["archives"] == [
            {"name": "a", "service": "archive.a", "short_bytes": 0, "short_catalogue_copies": 0, "lost_bytes": 0,
             "repair": None}], "the copies to be made")

    archive("create", "a", "--redundancy", "copies", "--copies", "2,0,2")
    archive("put", "a", "s", tree)
    first, second = volumes("d")
    pull(cluster, *first["disks"])
    cluster.await_status(lambda status: status["archives"][0]["short_bytes"] > 9 * MIB, "the shortage to be seen")
    assert "of archive a is short of copies" in problems(cluster) and cluster.status()["health"] == "degraded"
    assert 'coldstore_archive_short_bytes{archive="a"} 94' in cluster.api("GET", "/metrics")
    cluster.up("--rebuild-delay", 1)
    await_repair()
    assert all(volume["disks"] != first["disks"] for volume in volumes())

    for volume in second, volumes("c")[0]:
        assert "is a part of archive a" in cluster.run("volume", "delete", volume["name"], "--yes").stderr
        await_repair()
    assert len({volume["disks"][0] for volume in volumes("d") if volume["restored"]}) == 2
    shutil.rmtree(scratch / "cache")
    checked = archive("check", "a")
    assert (checked["damaged_copies"], checked["new_copies"]) == (0, 0)
    archive("get", "a", "s", scratch / "out")
    assert describe(scratch / "out") == describe(tree)

    cluster.run("archive", "create", "b", "--redundancy", "parity")
    cluster.run("archive", "put", "b", "s", tree)
    cluster.run("volume", "delete", "archive.b.d1", "--yes")
    assert cluster.status()["health"] == "damaged" and "archive b has lost 9" in problems(cluster)
    stats = cluster.json("archive", "stats", "b")
    assert [(each["snapshot"], each["path"]) for each in stats["problems"]] == [("s", "large"), ("s", "small")]
    assert (stats["lost_files"], stats["lost_bytes"]) == (2, 9 * MIB + 3 * KIB)
    cluster.run("archive", "check", "b", status=3)
    cluster.kill("master-m1")
    cluster.up()
    assert "that 2 files of its snapshots need" in problems(cluster)
    cluster.run("archive", "put", "b", "again", tree)
    assert "archive b" not in problems(cluster) and cluster.status()["health"] != "damaged"
