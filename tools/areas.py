"""Sorts the tests into areas, for `./run test AREA`. Run it from the top of the tree."""
import argparse
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Area:
    subject: str
    unit: str  # the starts of the unit tests' names
    system: str  # NAME for each tests/system/test_NAME.py

    def unit_tests(self, known: list[str]) -> list[str]:
        return [name for name in known if name.startswith(tuple(self.unit.split()))]

    def system_tests(self) -> list[str]:
        return [f"tests/system/test_{name}.py" for name in self.system.split()]


AREAS = {
    "archive": Area("file archives",
                    "clientlib/append/ clientlib/archive/ fuzz/append fuzz/archive fuzz/patterns fuzz/restore",
                    "archive archive_copy archive_daily archive_damage archive_repair archive_rescue archive_rows "
                    "archive_tokens"),
    "cli": Area("the command line", "cli/ fuzz/files fuzz/words", "cli doctor sim_commands sim_restart up"),
    "common": Area("what all programs share", "common/ fuzz/records fuzz/rescue", ""),
    "compatibility": Area("what the last release stored, and programs built against it", "",
                          "fixtures release upgrade"),
    "console": Area("the console, metrics, alerts and the audit log", "master/console/ master/notify/",
                    "console monitoring oversight"),
    "controller": Area("the fabric, the Controller and its boards",
                       "controller/ common/fabric/ firmware-arduino/ fuzz/serial", "bus_numbers fabric real_usb"),
    "docs": Area("the demo, the guides and the API's description", "", "demo deploy openapi runbook tutorial"),
    "drive": Area("devices, their power and the budget", "endpoint/drive/ fuzz/scsi",
                  "budget device_locks devices drives replaced_disks sleep starts wake_together"),
    "export": Area("volumes, iSCSI and the portal", "endpoint/export/ endpoint/volume/ fuzz/scsi",
                   "admission discovery iscsi open_iscsi portal reservations watchdog"),
    "failover": Area("crashes, partitions and faults of every kind at once", "",
                     "chaos crash failover host_loss partition realistic"),
    "group": Area("parity across disks", "endpoint/codec/ endpoint/group/ fuzz/messages",
                  "deferred degraded host_loss model real_size rebuild rescue verify"),
    "library": Area("libcoldstore, apart from archives",
                    "clientlib/cluster clientlib/io/ clientlib/replies clientlib/scrub", "attach client hdfs"),
    "master": Area("the Master", "master/ fuzz/records fuzz/requests fuzz/routes fuzz/settings",
                   "leaving lifecycle lists master old_records openapi row_sets space status"),
    "packaging": Area("installation, packages and deployment", "", "deploy install"),
    "s3": Area("the S3 gateway", "gateway/ fuzz/mirror fuzz/objects fuzz/s3_",
               "s3_clients s3_cluster s3_mirror s3_protocol s3_store"),
    "security": Area("tokens, encryption keys and who may log in", "common/rpc/",
                     "admission encryption keys tenants tokens"),
    "simulator": Area("the simulated hardware", "hw/", "sim_commands sim_restart simulator"),
    "store": Area("the format of one disk", "endpoint/codec/ endpoint/store/ fuzz/disk", "crash healing"),
    "tools": Area("./run and the benchmarks", "", "bench run"),
}


def known_unit_tests() -> list[str]:
    return subprocess.run(["meson", "test", "-C", "build", "--no-rebuild", "--list"],
                          capture_output=True, text=True, check=True).stdout.split()


def findings(unit: list[str], system: list[str]) -> Iterator[str]:
    """Tests that are in no area, and entries of an area that stand for no test."""
    sorted_in = {test for area in AREAS.values() for test in area.unit_tests(unit) + area.system_tests()}
    for test in sorted({*unit, *system} - sorted_in):
        yield f"{test}: add it to an area in tools/areas.py"
    for name, area in AREAS.items():
        stale = [start for start in area.unit.split() if not any(test.startswith(start) for test in unit)]
        for entry in stale + [test for test in area.system_tests() if test not in system]:
            yield f"tools/areas.py: the area {name} lists {entry}, and there is no such test"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["list", "check", "unit", "system"])
    parser.add_argument("area", nargs="?")
    chosen = parser.parse_args()
    if chosen.action == "list":
        lines = [f"  {name:17} {area.subject}" for name, area in AREAS.items()]
    elif chosen.action == "check":
        lines = list(findings(known_unit_tests(), [str(path) for path in Path("tests/system").rglob("test_*.py")]))
    elif area := AREAS.get(chosen.area):
        lines = area.unit_tests(known_unit_tests()) if chosen.action == "unit" else area.system_tests()
    else:
        print(f"there is no area {chosen.area}; the areas are {', '.join(AREAS)}", file=sys.stderr)
        return 2
    for line in lines:
        print(line)
    return 1 if chosen.action == "check" and lines else 0


if __name__ == "__main__":
    sys.exit(main())
