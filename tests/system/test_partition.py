"""A host with the primary Controller, and then the active Master, are cut off and come back. These tests need root."""
import subprocess
from contextlib import ExitStack

import pytest

from harness.library import LibrarySession
from harness.load import Load
from harness.machine import BUILD, eventually
from harness.network import Island, Namespace
from harness.unit import PROTOTYPE, await_loss, await_service, exporter_of, primary_of

ADDRESSES = [*(f"127.0.0.{number}" for number in range(1, 6)), "127.0.1.1", "127.0.1.2"]


@pytest.fixture
def stack(keep):
    return keep(ExitStack())


@pytest.fixture
def mainland(stack):
    namespace = Namespace(stack, *ADDRESSES)
    stack.enter_context(namespace.entered())
    return namespace


@pytest.mark.parametrize("session", [LibrarySession, pytest.param(None, marks=pytest.mark.soak, id="qemu")])
def test_what_is_cut_off_changes_nothing(stack, mainland, make_cluster, session):
    cluster = make_cluster(*PROTOTYPE, "--masters", 2)
    cluster.run("sim", "crash", "h1")
    cluster.kill("master-m1")
    host, master = Island(stack, mainland, "127.0.0.2"), Island(stack, mainland, "127.0.1.1")
    with master.entered(), (cluster.directory / "log" / "master-m1.log").open("ab") as log:
        stack.enter_context(subprocess.Popen([BUILD / "coldstore-master", cluster.directory / "etc" / "master-m1.json"],
                                             env=cluster.environment, stderr=log))
    with host.entered():
        cluster.run("sim", "boot", "h1")
    cluster.run("host", "restore", "h1")
    if cluster.active_master() != "master-m1":
        cluster.run("master", "failover")
    if primary_of(cluster) != "h1":
        cluster.run("controller", "failover")

    load = Load(cluster, "v", writers=2)
    assert (exporter_of(cluster, "v"), primary_of(cluster), cluster.active_master()) == ("h1", "h1", "master-m1")
    with load.running(session):
        with host.cut_off():
            load.progresses()
            away = await_loss(cluster, "h1")
            assert primary_of(cluster) == "h2"
        eventually(lambda: cluster.status()["units"][0]["backups"] == ["h1"], "h1's Controller to be back")
        load.progresses()
        assert await_service(cluster) == away

        with master.cut_off():
            assert cluster.active_master() == "master-m2"
            cluster.run("host", "restore", "h1")
            load.progresses()
            home = await_service(cluster)
        cluster.await_status(lambda status: status["standbys"] == ["m1"], "m1 to stand by")
        load.progresses()
        assert await_service(cluster) == home != away
    cluster.wait()
    load.check_all()
