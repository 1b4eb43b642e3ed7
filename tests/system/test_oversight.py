"""The auditor's questions, long work, and notifications."""
import time

from harness.damage import destroy_blocks, noise
from harness.disks import disks_of
from harness.machine import GIB, MIB, eventually, sparse_file
from harness.receivers import mail_server, webhook
from harness.s3 import new_key
from harness.twin import Twin


def changes(cluster, *options):
    return [(entry["token"], entry["action"], entry["subject"]) for entry in cluster.json("audit", *options)]


def checks(cluster):
    return {f"{entry['kind']} {entry['name']}": entry for entry in cluster.json("checks")}


def change_things(cluster, scratch):
    anna = ["-c", cluster.client_file("anna", cluster.new_token("anna", "--role", "admin"))]
    before = len(changes(cluster))
    cluster.run(*anna, "volume", "create", "brief", "1M")
    cluster.refused(*anna, "volume", "create", "brief", "1M")
    cluster.run(*anna, "volume", "grow", "brief", "2M")
    cluster.run(*anna, "disk", "retire", "d1", "--dry-run")
    cluster.run(*anna, "volume", "read", "brief", scratch / "copy")
    cluster.run("volume", "delete", "brief", "--yes")
    assert changes(cluster)[before - 1:] == [("admin", "token create", "anna"), ("anna", "volume create", "brief"),
                                             ("anna", "volume grow", "brief"), ("admin", "volume delete", "brief")]
    assert {entry["address"] for entry in cluster.json("audit")} == {"127.0.0.1"}
    assert "volume brief was deleted by admin" in cluster.run("events").stdout
    assert changes(cluster, "--since", "2001-01-01") == changes(cluster)
    assert changes(cluster, "--since", "2999-01-01") == []
    cluster.refused("audit", "--since", "lately", status=2)

    for number in range(40):  # more than a page of the log
        cluster.api("POST", f"/v1/tokens/t{number}/revoke")
    assert [subject for _, _, subject in changes(cluster)[-40:]] == [f"t{number}" for number in range(40)]


def store_an_archive_and_a_bucket(cluster, scratch):
    (tree := scratch / "tree").mkdir()
    (tree / "file").write_bytes(noise(MIB, 1))
    cluster.run("archive", "create", "home")
    for snapshot in "monday", "tuesday":
        cluster.run("archive", "put", "home", snapshot, tree)
    cluster.run("archive", "rm", "home", "tuesday", "--yes")
    client = new_key(cluster, "laptop").client(attempts=5)
    for bucket in "photos", "brief":
        client.create_bucket(Bucket=bucket)
    client.put_bucket_versioning(Bucket="photos", VersioningConfiguration={"Status": "Enabled"})
    client.list_objects_v2(Bucket="photos")
    client.delete_bucket(Bucket="brief")
    client.put_object(Bucket="photos", Key="a", Body=noise(MIB, 2))
    assert {("admin", "archive create", "home"), ("admin", "archive put", "home/monday"),
            ("admin", "archive rm", "home/tuesday"), ("admin", "s3 key create", "laptop")} < set(changes(cluster))
    eventually(lambda: changes(cluster)[-1][1] == "bucket delete", "the gateway's changes")
    assert changes(cluster)[-4:] == [("s3:laptop", f"bucket {action}", bucket) for action, bucket in [
        ("create", "photos"), ("create", "brief"), ("PutBucketVersioning", "photos"), ("delete", "brief")]]


def read_everything_through(cluster, scratch):
    twin = Twin(cluster, "mail", 4 * MIB, "--service", "mail")
    data = twin.write(0, twin.size)
    disk, = twin.disks
    assert {entry["result"] for entry in checks(cluster).values()} == {"never"}
    began = int(time.time())
    cluster.run("archive", "check", "home")
    assert [name for name, entry in checks(cluster).items() if entry["result"] != "never"] == ["archive home"]

    destroy_blocks(cluster.image(disk), data, 3, length=64)
    cluster.run("scrub")
    found = eventually(lambda: all(entry["last_scrub"] for entry in checks(cluster).values()) and checks(cluster),
                       "the scrubs to be recorded")
    assert {"archive home", "bucket photos", "service mail"} < set(found)
    assert all(began <= entry["time"] <= time.time() for entry in found.values())
    assert {name: found[f"disk {name}"]["result"] for name in disks_of(cluster)} == \
        {name: "repaired" if name == disk else "sound" for name in disks_of(cluster)}
    assert "1 blocks repaired" in cluster.run("disk", "show", disk).stdout


def find_what_lies_where(cluster, scratch):
    contents = {disk: cluster.json("disk", "contents", disk, "--snapshots") for disk in disks_of(cluster)}
    for volume in cluster.json("volume", "list"):
        assert {(disk, each["holds"]) for disk in contents for each in contents[disk]["volumes"]
                if each["name"] == volume["name"]} == \
            {*((disk, "data") for disk in volume["disks"]), *((disk, "parity") for disk in volume["parity_disks"])}
    assert any({"name": "home", "snapshots": ["monday"]} in each["archives"] for each in contents.values())
    assert any(each["buckets"] == [{"name": "photos"}] for each in contents.values())
    assert [] in [each["volumes"] + each["archives"] + each["buckets"] for each in contents.values()]

    usage = cluster.json("usage")
    services = {each["service"]: each for each in usage["services"]}
    assert set(services) == {"mail", "archive.home", "s3.1"}
    assert services["mail"]["raw_bytes"] == 1.5 * services["mail"]["bytes"] >= 6 * MIB
    assert usage["used_bytes"] == sum(each["bytes"] for each in services.values())
    assert usage["free_bytes"] == cluster.status()["free_bytes"]


def test_the_auditors_answers_outlast_a_restart(make_cluster, scratch):
    cluster = make_cluster("--disks", 4, "--disk-size", "1G", "--code", "2+1", "--s3")
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    for step in [change_things, store_an_archive_and_a_bucket, read_everything_through, find_what_lies_where]:
        step(cluster, scratch)
    answers = cluster.json("audit"), checks(cluster)
    cluster.down()
    cluster.up()
    cluster.run("token", "revoke", "anna")
    assert (cluster.json("audit")[:len(answers[0])], checks(cluster)) == answers
    assert ("admin", "token revoke", "anna") in changes(cluster)[len(answers[0]):]


def task(cluster, kind):
    return next((each for each in cluster.json("tasks") if each["kind"] == kind), None)


def assert_stands_still(cluster, kind, state):
    """Its host may finish the step that it is at."""
    time.sleep(1.5)
    before = task(cluster, kind)
    time.sleep(1.5)
    assert task(cluster, kind) == before and before["state"] == state and before["done_bytes"] < before["total_bytes"]


def hours_from_now(first, last):
    return "-".join(time.strftime("%H:%M", time.gmtime(time.time() + 3600 * hours)) for hours in (first, last))


def watch_a_burn_in(cluster, twin):
    cluster.run("disk", "add", sparse_file(cluster.image("new"), GIB), "--burn-in", 86400)
    burn_in = eventually(lambda: (each := task(cluster, "burn-in"))["done_bytes"] and each, "progress")
    assert (burn_in["subject"], burn_in["state"]) == ("d6", "running") and 86000 < burn_in["seconds_left"] <= 86400
    assert "burn-in of d6: 0% done, time left 24 h" in cluster.run("status").stdout
    assert "goes on in the background" in cluster.run("wait").stdout
    cluster.run("task", "hours", "burn-in", hours_from_now(1, 2))
    cluster.run("task", "hours", "scrub", hours_from_now(-1, 1))
    assert_stands_still(cluster, "burn-in", "outside its hours")
    cluster.run("scrub", "d1")
    cluster.refused("task", "hours", "scrub", "nightly", status=2)
    cluster.refused("task", "pause", "everything", status=2)


def pause_a_move_and_a_rebuild(cluster, twin):
    cluster.run("task", "pause", "all")
    assert "scrubs are paused" in cluster.refused("scrub", "d1")
    assert "every rebuild is paused" in cluster.run("status", "--check", status=1).stdout
    cluster.run("disk", "retire", retiring := twin.disks[0])
    cluster.down()
    cluster.up()
    assert_stands_still(cluster, "move", "paused")
    assert task(cluster, "move")["subject"] == retiring
    cluster.run("task", "resume", "move")
    eventually(lambda: disks_of(cluster)[retiring]["may_be_pulled"], "the move to end")

    cluster.run("disk", "fail", twin.disks[0])
    assert_stands_still(cluster, "rebuild", "paused")
    assert cluster.status()["survives_disks"] == 0
    twin.check()
    cluster.run("task", "resume", "all")
    cluster.wait()
    assert cluster.status()["survives_disks"] == 1 and not task(cluster, "rebuild") and not task(cluster, "move")
    twin.check()


def test_long_work_is_listed_paused_and_kept_to_its_hours(make_cluster):
    cluster = make_cluster("--disks", 5, "--disk-size", "1G", "--code", "2+1")
    twin = Twin(cluster, "v", 4 * MIB).fill()
    for step in [watch_a_burn_in, pause_a_move_and_a_rebuild]:
        step(cluster, twin)


def add_channels(cluster, hook, post, scratch):
    (login := scratch / "login").write_bytes(b"\xef\xbb\xbfanna:a pass:word\r\n")
    cluster.keep_out_of_logs("a pass:word")
    cluster.run("notify", "add", "chat", "--webhook", hook.url)
    cluster.run("notify", "add", "ops", "--mail", "ops@example.org", "--smtp", post.url, "--credentials", login)
    assert "pass:word" not in cluster.run("notify", "list", "--json").stdout
    for name, receiver, refusal in ("chat", hook, "500"), ("ops", post, "451"):
        receiver.refusing = True
        assert f"answers with status {refusal}" in cluster.refused("notify", "test", name)
        receiver.refusing = False
        cluster.run("notify", "test", name)
    assert hook.messages.pop()["test"] and post.messages.pop()["Subject"] == "coldstore: this is a test"
    assert set(post.logins) == {"anna:a pass:word"}


def test_a_dead_disk_is_told_once_and_once_more_when_it_is_rebuilt(make_cluster, scratch, keep):
    hook, post = keep(webhook()), keep(mail_server())
    cluster = make_cluster("--masters", 2, "--disks", 4, "--disk-size", "1G", "--code", "2+1")
    for master in "master-m1", "master-m2":
        cluster.edit(master, alert_delay=2)
    cluster.down()
    cluster.up()
    twin = Twin(cluster, "v", 4 * MIB).fill()
    cluster.wait()
    add_channels(cluster, hook, post, scratch)

    post.refusing = True
    cluster.image(disk := twin.disks[0]).unlink()
    eventually(lambda: hook.messages, "the webhook to hear")
    cluster.await_status(lambda status: "cannot notify ops" in str(status["problems"]), "the failure to show")
    eventually(lambda: [each["waiting"] for each in cluster.json("notify", "list")] == [0, 1], "one to wait")
    cluster.run("master", "failover")
    post.refusing = False
    eventually(lambda: post.messages, "the new Master to send what waits")

    cluster.run("disk", "fail", disk)
    cluster.wait()
    eventually(lambda: len(hook.messages) > 1 and len(post.messages) > 1, "the end to be told")
    time.sleep(3)  # more than alert_delay
    (lost, rebuilt), mails = hook.messages, post.messages
    assert [(each["kind"], each["subject"]) for each in lost["new"]] == [("disk", disk)] and not lost["resolved"]
    assert [each["subject"] for each in rebuilt["resolved"]] == [disk] and not rebuilt["new"]
    assert "rebuilt" in rebuilt["text"] and (lost["health"], rebuilt["health"]) == ("degraded", "ok")
    assert [(mail["To"], mail["Subject"], mail.get_content().replace("\r", "")) for mail in mails] == \
        [("ops@example.org", each["summary"], each["text"]) for each in (lost, rebuilt)]
    cluster.run("notify", "rm", "chat")
    assert [each["name"] for each in cluster.json("notify", "list")] == ["ops"]
