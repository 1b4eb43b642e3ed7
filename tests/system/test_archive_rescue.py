"""Listing what disks hold, and restoring archives from them, with nothing running."""
import itertools
import shutil

from harness.damage import noise
from harness.machine import KIB, MIB, loop_device
from harness.trees import describe, make_tree


def test_archives_come_back_from_the_disks_alone(make_cluster, scratch, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "cache"))
    cluster = make_cluster("--disks", 4, "--disk-size", "1G", "--code", "2+2")
    tree = make_tree(scratch / "tree", {"large": noise(9 * MIB, 1), "notes/small": noise(3 * KIB, 2)})
    (tree / "link").symlink_to("large")
    (password := scratch / "password").write_text("correct horse\n")
    archives = {"secret": ["--password-file", password], "plain": []}
    cluster.run("archive", "create", "secret", *archives["secret"])
    cluster.run("archive", "create", "plain", "--redundancy", "copies", "--copies", "3,0,3")
    for name, options in archives.items():
        cluster.run("archive", "put", name, "monday", tree, *options)
    images = [cluster.image(f"d{number}") for number in range(1, 5)]
    assert "stop the cluster" in cluster.refused("rescue", "list", *images)
    cluster.down()
    shutil.rmtree(scratch / "cache")
    untouched = [image.stat().st_mtime_ns for image in images]

    def restores(name, devices, status=0):
        shutil.rmtree(out := scratch / "out", ignore_errors=True)
        cluster.run("rescue", "archive", name, "monday", out, *devices, *archives[name], status=status)
        return out.exists() and describe(out) == describe(tree)

    listed = cluster.json("rescue", "list", *images, password)
    assert [disk["name"] for disk in listed["disks"]] == ["d1", "d2", "d3", "d4"]
    assert {volume["state"] for volume in listed["volumes"]} == {"whole"}
    plain, secret = listed["archives"]
    assert ([snapshot["name"] for snapshot in plain["snapshots"]], secret["snapshots"]) == (["monday"], None)
    text = cluster.run("rescue", "list", *images, "--password-file", password).stdout
    assert text.count("monday") == 2

    for name, pair in itertools.product(archives, itertools.combinations(images, 2)):
        assert restores(name, pair), (name, pair)
    states = {image: {volume["state"] for volume in cluster.json("rescue", "list", image)["volumes"]}
              for image in images}
    lone = next(image for image in images if "incomplete" in states[image])
    assert not restores("secret", [lone], status=3)
    assert "password" in cluster.refused("rescue", "archive", "secret", "monday", scratch / "no", *images)
    assert "rescue list" in cluster.refused("rescue", "archive", "other", "monday", scratch / "no", *images)
    assert "rescue list" in cluster.refused("rescue", "archive", "plain", "friday", scratch / "no", *images)

    cluster.run("rescue", "archive", "plain", "monday", scratch / "part", *images, "--path", "notes")
    assert [path.name for path in (scratch / "part").rglob("*")] == ["notes", "small"]

    with loop_device(images[1], read_only=True) as one, loop_device(images[2], read_only=True) as other:
        assert restores("secret", [one, other])
    assert [image.stat().st_mtime_ns for image in images] == untouched
    assert not (scratch / "cache").exists()
