"""What `meson install` and the Debian packages put on a machine. Some of these need root."""
import configparser
import os
import re
import shutil
from pathlib import Path

import pytest

from harness import debian
from harness.machine import BUILD, MIB, PROJECT, run
from harness.qemu import qemu_io

CHECKOUT = PROJECT
COMPLETE = r"""source /usr/share/bash-completion/bash_completion; source "$1"
COMP_LINE=$2 COMP_POINT=${#2}; read -ra COMP_WORDS <<<"$2"; [[ $2 != *' ' ]] || COMP_WORDS+=('')
COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _coldstore; echo "${COMPREPLY[@]}" """

# As a user with no rights, and with nothing of this machine but its kernel.
ENTER = """mount -t proc proc "$1/proc"; mount -t sysfs sysfs "$1/sys"; mount -t tmpfs dev "$1/dev"; ip link set lo up
for node in fuse null random urandom zero; do cp -a "/dev/$node" "$1/dev"; chmod 666 "$1/dev/$node"; done
mkdir "$1/dev/pts"; mount -t devpts -o ptmxmode=666 pts "$1/dev/pts"; ln -s pts/ptmx "$1/dev/ptmx"
exec env -i PATH=/usr/local/bin:/usr/bin:/usr/sbin chroot "$1" bash -euxo pipefail -c "$2" """
ROUND_TRIP = """cd /tmp; head -c 20M /dev/urandom >original
user() { setpriv --reuid nobody --regid nogroup --clear-groups "$@"; }
for options in '' '--sim --hosts 2'; do
    export COLDSTORE_CLUSTER=$(user mktemp -d)
    user coldstore up $COLDSTORE_CLUSTER --disks 4 --disk-size 1G $options
    user coldstore volume create v 20M
    user coldstore volume write v original
    user coldstore down $COLDSTORE_CLUSTER
    user coldstore rescue extract v - $COLDSTORE_CLUSTER/disks/* | cmp - original
    user coldstore up $COLDSTORE_CLUSTER
    user coldstore volume read v - | cmp - original
    user coldstore down $COLDSTORE_CLUSTER
    echo "round trip $options"
done"""


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    stage = tmp_path_factory.mktemp("stage")
    with debian.turn(BUILD / "install"):
        run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", stage)
    yield stage / "usr/local"
    shutil.rmtree(stage)


def test_the_units_are_sound_and_confined(prefix, scratch):
    for unit in (prefix / "lib/systemd/system").iterdir():
        (scratch / unit.name).write_text(unit.read_text().replace("/usr/local", str(prefix)))
    services = sorted(scratch.glob("*.service"))
    assert run("systemd-analyze", "verify", "--man=no", *scratch.iterdir()).stderr == ""
    target = (scratch / "coldstore.target").read_text()
    daemons = [unit.name for unit in services if "@" not in unit.name]
    assert sorted(re.findall(r"\S+\.service", target.replace("=", " "))) == daemons != []
    for unit in services:
        run("systemd-analyze", "security", "--offline=yes", "--threshold=25", unit)
        settings = configparser.ConfigParser(strict=False, interpolation=None)
        settings.read(unit)
        assert os.path.exists(settings["Unit"]["Documentation"].rpartition("file:")[2])


def test_tgtd_serves_without_the_capabilities_that_the_endpoints_unit_grants(new_cluster):
    granted = "+sys_admin,+sys_rawio"
    cluster = new_cluster(tool=["setpriv", "--securebits=+noroot", f"--inh-caps={granted}", f"--ambient-caps={granted}",
                                BUILD / "coldstore"])
    cluster.up("--disks", 1, "--disk-size", "1G")
    qemu_io(cluster.create("v", "1M"), "write -P 7 0 1M", "read -P 7 0 1M")
    held = [re.search(r"CapPrm:\t0*(\w+)", Path(f"/proc/{cluster.pid(daemon)}/status").read_text())[1]
            for daemon in ("endpoint-h1", "tgtd-h1")]
    assert held == ["220000", "0"]


def test_each_program_and_command_has_a_clean_man_page(prefix):
    for program in (prefix / "bin").iterdir():
        page = run("groff", "-man", "-ww", "-Tascii", "-P-cbou", prefix / f"share/man/man1/{program.name}.1")
        assert page.stderr == "" and f"{program.name} - " in page.stdout
    page = run("groff", "-man", "-Tascii", "-P-cbou", prefix / "share/man/man1/coldstore.1").stdout
    for words in ("volume create NAME SIZE", "--protect", "disk move", "rescue extract", "s3 key list", "--json"):
        assert words in page


@pytest.mark.parametrize("line, offered", [
    ("coldstore vol", "volume"),
    ("coldstore -c here host ", "drain failover forget list restore"),
    ("coldstore s3 key ", "create list revoke"),
    ("coldstore s3 key create k --app", "--append-only"),
    ("coldstore volume create v 1G --pro", "--protect"),
    ("coldstore volume create v 1G --protect ", ""),
    ("coldstore volume write v pho", "photos.tar"),
    ("coldstore --cluster pho", "photos.tar"),
])
def test_completion(prefix, scratch, line, offered):
    (scratch / "photos.tar").touch()
    script = prefix / "share/bash-completion/completions/coldstore"
    assert run("bash", "-c", COMPLETE, "-", script, line, cwd=scratch).stdout.strip() == offered


def test_the_staged_programs_serve_the_example_built_on_the_staged_library(prefix, new_cluster, scratch):
    [description] = prefix.glob("lib/**/coldstore.pc")
    cluster = new_cluster(tool=[prefix / "bin/coldstore"])
    cluster.environment["LD_LIBRARY_PATH"] = str(description.parents[1])
    flags = run("pkg-config", f"--define-variable=prefix={prefix}", "--cflags", "--libs", description).stdout.split()
    run("cc", "-o", scratch / "store", prefix / "share/doc/coldstore/examples/store.c", *flags)
    cluster.up("--disks", 1, "--disk-size", "1G")
    (scratch / "file").write_bytes(data := os.urandom(5 * MIB + 1))
    store = (scratch / "store", "v", scratch / "file")
    assert run(*store, env=cluster.environment).stdout == "v is on disk d1 of host h1\n"
    assert "already exists" in run(*store, env=cluster.environment, status=1).stderr
    cluster.run("volume", "read", "v", scratch / "copy", "--length", len(data))
    assert (scratch / "copy").read_bytes() == data
    for file in [*(prefix / "bin").iterdir(), *prefix.glob("lib/**/*.so")]:
        assert str(CHECKOUT) not in run("readelf", "--dynamic", file).stdout


@pytest.fixture
def root(scratch):
    """A copy of the fresh Debian."""
    run("cp", "--archive", debian.system() / "root", scratch / "root", timeout=600)
    return scratch / "root"


def inside(root, script):
    return run("unshare", "--mount", "--net", "--pid", "--fork", "--kill-child", "sh", "-ec", ENTER, "-", root,
               f"[ ! -e '{CHECKOUT}' ]; {script}", timeout=900)


@pytest.mark.soak
def test_the_packages_round_trip_a_volume_and_a_purge_keeps_the_keys(root):
    assert set(debian.packages()) == {"coldstore", "coldstore-daemons", "coldstore-sim", "libcoldstore0",
                                      "libcoldstore-dev"}
    run("lintian", "--allow-root", "--fail-on", "error,warning", *debian.packages().values(), timeout=600)
    for package in debian.packages().values():
        shutil.copy(package, root / "tmp")
    assert inside(root, f"dpkg --install /tmp/*.deb; {ROUND_TRIP}").stdout.count("round trip") == 2
    inside(root, f"echo kept >/etc/coldstore/secret; dpkg --purge {' '.join(debian.packages())}")
    assert (root / "etc/coldstore/secret").read_text() == "kept\n" and not list(root.glob("usr/bin/coldstore*"))


@pytest.mark.soak
def test_an_install_from_a_clone_round_trips_a_volume(root, scratch):
    clone = scratch / "clone"
    run("git", "clone", CHECKOUT.as_uri(), clone)
    run("meson", "setup", "build", "-Dtests=false", cwd=clone)
    run("meson", "install", "-C", "build", "--destdir", root, cwd=clone, timeout=3000)
    shutil.rmtree(clone)
    assert inside(root, ROUND_TRIP).stdout.count("round trip") == 2
