"""`up` and `down` on a simulated unit that has had accidents, and the portals' shared port."""
import socket

from harness.qemu import qemu_io

H1 = {"controller-h1", "endpoint-h1", "tgtd-h1"}


def test_up_boots_a_crashed_host_beside_a_broken_disk_and_down_clears_a_dead_simulator(make_cluster):
    cluster = make_cluster("--sim", "--hosts", 2, "--disks", 4, "--disk-size", "1G", "--code", "2+2")
    url = cluster.create("v", "8M")
    qemu_io(url, "write -P 7 0 1M")
    assert "(bay d3 of u1)" in cluster.run("disk", "list").stdout
    before = cluster.pids()
    others = {name: pid for name, pid in before.items() if name not in H1}

    assert cluster.json("sim", "break", "d4") == {"fault": "dead"}
    assert cluster.json("sim", "crash", "h1") == {"host": "h1"}
    assert cluster.pids() == others
    assert cluster.json("sim", "stats")["faults"] == {"d4": "dead", "h1": "dead"}
    cluster.await_status(lambda status: any("bay d4" in problem["what"] for problem in status["problems"]),
                         "the broken disk to be missed")
    assert cluster.json("up", cluster.directory)["health"] == "degraded"
    assert cluster.pids().keys() == before.keys() and cluster.pids().items() >= others.items()
    assert cluster.json("sim", "stats")["faults"] == {"d4": "dead"}
    qemu_io(url, "read -P 7 0 1M")

    assert cluster.run("sim", "mend", "d4").stdout == "Part d4 is mended.\n"
    cluster.wait()

    testbeds = (cluster.directory / "run" / "testbeds").resolve(strict=True)
    cluster.kill("sim")
    running = cluster.pids()
    assert "coldstore up" in cluster.refused("sim", "crash", "h2")
    assert cluster.pids() == running
    cluster.down()
    assert not cluster.leftovers() and not testbeds.exists()


def test_the_portals_keep_their_port_but_never_share_it_with_a_stranger(make_cluster, keep):
    cluster = make_cluster("--masters", 2, "--disks", 1, "--disk-size", "1G")
    url = cluster.create("v", "8M")
    qemu_io(url, "write -P 7 0 1M")
    cluster.kill("portal-m1")
    qemu_io(url, "read -P 7 0 1M")
    cluster.up()
    assert cluster.url("v") == url and cluster.pid("portal-m1")

    cluster.down()
    address = cluster.config("portal-m1")["listen"]
    host, port = address.split(":")
    keep(socket.create_server((host, int(port)), reuse_port=True))  # as another cluster's portal would
    assert "new URLs" in cluster.up().stderr
    assert cluster.config("portal-m1")["listen"] == cluster.config("portal-m2")["listen"] != address
    qemu_io(cluster.url("v"), "read -P 7 0 1M")
