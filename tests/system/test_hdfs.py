"""examples/hdfs, with real Hadoop. It needs root."""
import json

import pytest

from harness.machine import BUILD, PROJECT, mounts_under, run


@pytest.mark.soak
def test_hdfs_rides_through_a_switched_disk_and_a_crashed_host(new_cluster, scratch):
    environment = new_cluster("hdfs/cluster").environment
    del environment["JAVA_TOOL_OPTIONS"]  # which are for ZooKeeper, not for Hadoop
    print(run(PROJECT / "examples/hdfs/experiment.py", scratch / "hdfs", timeout=1800,
              env={**environment, "PATH": f"{BUILD}:{environment['PATH']}"}).stdout)
    report = json.loads((scratch / "hdfs/report.json").read_text())
    assert report["blocks"] > 10 and report["read"] and len(report["replicas"]) == 3
    assert {*report["read"], *report["replicas"]} == {report["written"]}
    assert [event["moved"].split()[:3] for event in report["events"] if event["moved"]] == \
        [["dn1", "from", "h2"], ["dn2", "from", "h3"], ["dn1", "from", "h1"], ["dn2", "from", "h3"]]
    assert not mounts_under(scratch)
