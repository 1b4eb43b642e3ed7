"""Metrics, the sample alert rules, and the alert hook."""
import json
import re
import sys
import time

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from harness.disks import pull, put_back
from harness.machine import GIB, MIB, PROJECT, eventually, run, sparse_file

DOCS = PROJECT / "docs"
RULES = yaml.safe_load((DOCS / "alert-rules.yml").read_text())["groups"][0]["rules"]
ODD = 'a"} 1\ncoldstore_health{health="ok"} 7 \\n $(touch run) é'

# Appends its arguments and its alert to a file. It fails while there is one named refuse, and hangs for one named hang.
HOOK = """
import json, pathlib, sys, time
directory = pathlib.Path(sys.argv[1])
if (directory / "refuse").exists():
    sys.exit("the pager is away")
if (directory / "hang").exists():
    time.sleep(600)
with (directory / "alerts").open("a") as file:
    print(json.dumps({"arguments": sys.argv[2:], **json.load(sys.stdin)}), file=file)
"""


def samples(text):
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def value(cluster, name, /, **labels):
    """Of the only such sample."""
    found, = (sample.value for sample in samples(cluster.api("GET", "/metrics"))
              if sample.name == f"coldstore_{name}" and labels.items() <= sample.labels.items())
    return found


def test_metrics_follow_the_cluster_and_the_manual_follows_them(make_cluster, scratch):
    cluster = make_cluster("--masters", 2, "--disks", 4, "--disk-size", "1G")
    cluster.create("v", "16M", "--service", "s")
    cluster.run("disk", "add", sparse_file(scratch / ODD, GIB))
    cluster.wait()
    assert value(cluster, "disk_info", disk="d5", path=str(scratch / ODD)) == 1
    assert value(cluster, "health", health="ok") == 1
    assert value(cluster, "volume_size_bytes", volume="v") == 16 * MIB
    assert value(cluster, "free_bytes") == cluster.status()["free_bytes"]
    assert value(cluster, "certificate_expiry_timestamp_seconds") > time.time() + 365 * 86400

    active = cluster.active_master()
    standby = f"master-{cluster.status()['standbys'][0]}"
    viewer = cluster.new_token("prometheus", "--role", "viewer")
    status, text = cluster.http(active, "GET", "/metrics", token=viewer)
    assert status == 200 and cluster.http(standby, "GET", "/metrics", token=viewer)[0] == 503
    assert "\ncoldstore_master_active 0\n" in cluster.http(standby, "GET", "/metrics")[1]

    names = set(re.findall(r"^# TYPE coldstore_(\w+)", text, re.MULTILINE))
    assert names <= set(re.findall(r"`(\w+)`", (DOCS / "operating/monitoring.md").read_text()))
    assert {name for rule in RULES for name in re.findall(r"coldstore_(\w+)", rule["expr"])} <= names

    disk = cluster.json("volume", "show", "v")["disks"][0]
    pull(cluster, disk)
    cluster.await_status(lambda status: status["rebuild"], "the rebuild to wait")
    assert value(cluster, "disk_online", disk=disk) == 0 and value(cluster, "health", health="degraded") == 1
    assert value(cluster, "survives_disks") == 1 and value(cluster, "rebuild_groups") == 0


def test_each_rule_leads_to_a_section_of_the_manual():
    for rule in RULES:
        page, anchor = rule["annotations"]["runbook"].split("#")
        headings = re.findall(r"^#+ (.*)", (DOCS / page).read_text(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_hook_gets_each_change_and_is_tried_until_it_takes_it(cluster, scratch):
    def await_alert(condition):
        def latest():
            alerts = [json.loads(line) for line in (scratch / "alerts").read_text().split("\n")[:-1]]
            assert [alert["number"] for alert in alerts] == list(range(1, len(alerts) + 1))
            return alerts and condition(alerts[-1]) and alerts
        return eventually(latest, "an alert")

    (scratch / "alerts").touch()
    cluster.configure("master-m1", alert_hook=[sys.executable, "-c", HOOK, str(scratch), ODD, ""], alert_delay=0.2,
                      alert_timeout=5)
    first = await_alert(lambda alert: alert["health"] == "ok")[0]
    assert first["arguments"] == [ODD, ""] and first["previous_health"] is None and first["version"] == 1

    (scratch / "refuse").touch()
    pull(cluster, "d2")
    eventually(lambda: "the pager is away" in cluster.log("master-m1"), "the hook to fail")
    assert value(cluster, "alert_hook_failures_total") > 0 and value(cluster, "alert_hook_waiting") > 0
    (scratch / "refuse").unlink()
    alerts = await_alert(lambda alert: any("disk d2" in problem["what"] for problem in alert["problems"]))
    assert alerts[-1]["health"] == "degraded"

    put_back(cluster, "d2")
    alerts = await_alert(lambda alert: alert["health"] == "ok")
    assert any("disk d2" in what for alert in alerts for what in alert["resolved"])

    # A hook that hangs holds up neither the API nor the Master's end, and is not left behind.
    (scratch / "hang").touch()
    cluster.kill("endpoint-h1")
    eventually(lambda: any(name.startswith("python") for name in cluster.processes().values()), "the hook to start")
    assert cluster.status()["health"] == "degraded"


@pytest.mark.soak
def test_promtool_accepts_the_metrics_and_the_rules_fire(seven, scratch):
    """The package is only unpacked, since installing it would start a server."""
    run("apt-get", "download", "prometheus", cwd=scratch)
    run("dpkg-deb", "--extract", *scratch.glob("prometheus_*.deb"), scratch / "prometheus")
    promtool = scratch / "prometheus/usr/bin/promtool"
    seven.create("v", "16M")
    run(promtool, "check", "metrics", input=seven.api("GET", "/metrics"))
    run(promtool, "check", "rules", DOCS / "alert-rules.yml")

    def assert_firing(*names, samples=()):
        """If the metrics stayed as they are for two hours."""
        series = [{"series": re.sub(r"^(\w+)\{?(.*?)\}?$", r'\1{job="coldstore",\2}', line.rpartition(" ")[0]),
                   "values": f"{line.rpartition(' ')[2]}+0x130"}
                  for line in [*seven.api("GET", "/metrics").splitlines(), *samples] if not line.startswith("#")]
        expected = [{"labels": f'{{alertname="Coldstore{name}"}}', "value": 1} for name in names]
        case = {"expr": 'group by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "2h",
                "exp_samples": expected}
        (scratch / "cases.yml").write_text(yaml.safe_dump({
            "rule_files": [str(DOCS / "alert-rules.yml")],
            "tests": [{"interval": "1m", "input_series": series, "promql_expr_test": [case]}]}))
        run(promtool, "test", "rules", scratch / "cases.yml")

    seven.wait()
    assert_firing("NoStandbyMaster", samples=['coldstore_mirror_lag_seconds{mirror="m"} 172800'])
    assert_firing("NoStandbyMaster", "CopyLags", "CopyFails",
                  samples=['coldstore_mirror_lag_seconds{mirror="m"} 172801', 'coldstore_mirror_problem{mirror="m"} 1'])
    members = [member["disk"] for member in seven.json("group", "list")[0]["members"]]
    pull(seven, *members[:2])
    seven.await_status(lambda status: status["settled"] and status["survives_disks"] == 0, "the loss to be known")
    assert_firing("NoStandbyMaster", "Degraded", "DiskOffline", "NoRedundancy")
