"""The console in headless Chromium, against real clusters."""
import json
import os
import pty
import re
import shutil
import time

import pytest
from selenium.webdriver.common.keys import Keys

from harness.browser import chromium
from harness.disks import disks_of, members_of
from harness.machine import GIB, MIB, eventually, sparse_file
from harness.power import put_to_sleep, stats, woken
from harness.qemu import qemu_io
from harness.s3 import Key
from harness.twin import Twin
from harness.unit import PROTOTYPE, await_service, route_of

ODD = """<img src=x onerror="document.title='run'"><b>&amp; %s ${1} é"""


def button(action, name):
    return f'[data-action="{action}"][data-name="{name}"]'


def tile(disk, host=None):
    return (f'[aria-label="Host {host}"] ' if host else "") + button("disk", disk)


@pytest.fixture
def visit(scratch, keep):
    """Opens a cluster's console. The test fails if a script does, or breaks the page's policy."""
    browsers = []

    def open_console(cluster, link=None):
        browsers.append(keep(chromium(None if link else cluster, scratch / "profile")))
        if link:
            browsers[-1].driver.get(link)
        else:
            browsers[-1].open(cluster)
        return browsers[-1]
    yield open_console
    assert not [complaint for browser in browsers for complaint in browser.complaints()]


def close_dialogs(browser):
    for dialog in ["#confirm", "#details"]:
        if browser.texts(dialog):
            browser.press(Keys.ESCAPE)
            eventually(lambda: not browser.texts(dialog), f"{dialog} to close")


def begin_order(browser, kind, name, order):
    close_dialogs(browser)
    browser.click(button(kind, name))
    browser.click(button(order, name))
    browser.expect("#confirm-title", name)


def confirm(browser, outcome, /, **values):
    browser.fill(**values)
    browser.click("#confirm-yes")
    browser.expect("#confirm-outcome", outcome)


def give(browser, order, name, outcome, /, **values):
    """An order whose button is on the page itself."""
    close_dialogs(browser)
    browser.click(button(order, name))
    confirm(browser, outcome, **values)


def assert_offers(browser, kind, name, *labels):
    close_dialogs(browser)
    browser.click(button(kind, name))
    eventually(lambda: browser.texts("#details-body button") == [f"{label}…" for label in labels], f"only {labels}")
    close_dialogs(browser)


def look_at_sleeping_disks(cluster, browser):
    put_to_sleep(cluster)
    cluster.run("disk", "off", "d2")
    browser.sign_in(cluster.token)
    browser.expect("#health", "Healthy")
    browser.expect(tile("d2", "h2"), "off")
    browser.expect(tile("d1", "h1"), "standby")
    browser.expect("#picture", route_of(cluster, "d1")[1])
    browser.expect("#chart", "W on average")
    assert len(browser.texts(".tile")) == 16

    volume = cluster.json("volume", "show", "v")
    browser.click(button("volume", "v"))
    browser.expect(tile(volume["disks"][0]), "data")
    browser.expect(tile(volume["parity_disks"][0]), "parity")
    close_dialogs(browser)
    browser.click(tile("d1"))
    browser.expect("#details", " → ".join(route_of(cluster, "d1")))
    close_dialogs(browser)
    assert "coldstore_spinning_disks 0\n" in cluster.api("GET", "/metrics")
    assert not woken(cluster) and not any(disk["read_bytes"] for disk in stats(cluster)["disks"].values())

    cluster.run("disk", "wake", "d2")
    browser.expect(tile("d2"), "spinning")
    loaded = browser.script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert loaded and all(url.startswith(browser.driver.current_url) for url in loaded)


def drain_and_restore(cluster, browser):
    assert_offers(browser, "host", "h3", "Drain")
    begin_order(browser, "host", "h3", "drain")
    browser.press(Keys.ENTER)  # on Cancel
    eventually(lambda: not browser.texts("#confirm"), "the question to go")
    assert not any(host["drained"] for host in cluster.status()["hosts"])

    begin_order(browser, "host", "h3", "drain")
    browser.click("#confirm-yes")
    browser.expect("#confirm-outcome", "Moved 4 disks")
    assert "h3" not in {disk["host"] for disk in disks_of(cluster).values()}
    browser.expect('.host[aria-label="Host h3"]', "drained")
    assert_offers(browser, "host", "h3", "Restore")

    for host in "h2", "h4":
        cluster.run("host", "drain", host)
    browser.expect("#health h2", "with 3 hosts drained")
    browser.expect("#figures", "4 of 4 hosts up; 3 drained")
    assert_offers(browser, "host", "h1")
    for host in "h4", "h2":
        cluster.run("host", "restore", host)
    begin_order(browser, "host", "h3", "restore")
    confirm(browser, "Moved 4 disks")
    await_service(cluster)


def move_a_disk(cluster, browser):
    """Its way to h2 is through a switch that other disks share."""
    begin_order(browser, "disk", "d5", "move")
    with browser.orders_held():
        confirm(browser, "Working", host="h2")
        close_dialogs(browser)
    browser.expect("#outcomes", "also carries")
    browser.click('[data-action="dismiss"]')
    assert not browser.text("#outcomes")

    begin_order(browser, "disk", "d5", "move")
    confirm(browser, "also carries", host="h2")
    assert disks_of(cluster)["d5"]["host"] == "h1"
    browser.click("#field-force")
    browser.click("#confirm-yes")
    browser.expect("#confirm-outcome", "Moved")
    assert disks_of(cluster)["d5"]["host"] == "h2"
    browser.expect(tile("d5", "h2"), "d5")


def retire_a_disk(cluster, browser):
    cluster.wait()
    disk = cluster.json("volume", "show", "v")["disks"][0]
    begin_order(browser, "disk", disk, "retire")
    browser.expect("#confirm-outcome", "data")
    assert disks_of(cluster)[disk]["retirement"] == "none"
    browser.click("#confirm-yes")
    browser.expect(tile(disk), "pull")
    browser.expect("#events", disk)
    close_dialogs(browser)
    cluster.run("disk", "wake", disk)
    cluster.run("sim", "break", disk)
    browser.expect(".tile.vacant", f"{disk}\nempty")
    browser.expect("#health h2", "Healthy")
    browser.expect("#figures", "15 of 15")
    assert "15 of 15 online, and 1 given up and gone" in cluster.run("status").stdout
    eventually(lambda: not browser.texts(tile(disk)), "its tile to go")
    assert "cable" not in browser.text("body")


def lose_parts(cluster, browser):
    disk = cluster.json("volume", "show", "v")["disks"][0]
    cluster.run("disk", "wake", disk)
    cluster.run("sim", "break", disk)
    browser.expect(".fault", f"bay {disk}")
    browser.expect("#health", "Degraded")
    browser.expect("#health", "Next: check that the disk is connected")
    browser.expect(tile(disk), "offline")
    browser.expect("#rebuild", "starts in")
    assert_offers(browser, "disk", disk, "Locate", "Replace", "Give up")
    browser.assert_in_sight("unit")
    with browser.on_a_phone():
        browser.assert_in_sight("unit-phone")

    cluster.image(disk).unlink()
    sparse_file(cluster.image(disk), GIB)
    cluster.run("sim", "mend", disk)
    eventually(lambda: not browser.texts(".fault"), "the new disk to show")
    begin_order(browser, "disk", disk, "replace")
    confirm(browser, f"Disk d17 takes the place of {disk}")
    browser.expect("#health h2", "Healthy")
    assert disks_of(cluster)["d17"]["bay"] == disk
    close_dialogs(browser)
    cluster.run("sim", "crash", "h4")
    browser.expect('.host[aria-label="Host h4"]', "down")


def let_things_leave(cluster, browser):
    begin_order(browser, "host", "h4", "forget-host")
    confirm(browser, "Host h4 is forgotten")
    begin_order(browser, "volume", "v", "rename")
    confirm(browser, "Volume v is now named w", name="w")
    give(browser, "set-code", "", "The code is 4+3. The move of", code="4+3")
    cluster.wait()
    assert {group["code"] for group in cluster.json("group", "list")} == {"4+3"}

    disk = next(name for name, each in disks_of(cluster).items() if each["online"] and each["state"] != "expired")
    begin_order(browser, "disk", disk, "locate")
    confirm(browser, cluster.json("disk", "locate", disk)["hub"])
    for order, outcome in [("take-back", "is back"), ("forget-disk", "is forgotten")]:
        cluster.run("disk", "retire", disk)
        cluster.wait()
        begin_order(browser, "disk", disk, order)
        confirm(browser, f"Disk {disk} {outcome}")
    assert disk not in disks_of(cluster) and "h4" not in cluster.run("host", "list").stdout


def test_a_unit_is_shown_and_takes_orders(make_cluster, visit):
    cluster = make_cluster(*PROTOTYPE, "--code", "4+2")
    cluster.create("v", "16M")
    browser = visit(cluster)
    for step in [look_at_sleeping_disks, drain_and_restore, move_a_disk, retire_a_disk, lose_parts, let_things_leave]:
        step(cluster, browser)


def sign_in_and_out(cluster, browser):
    for token, words in [("wrong", "the token is wrong"), ("é", "plain ASCII")]:
        browser.sign_in(token)
        browser.expect("#sign-in-refusal", words)
    browser.sign_in(cluster.new_token("s", "--service", "s"))
    browser.expect("#sign-in-refusal", "does not allow that")
    assert not browser.texts("#cluster")

    browser.sign_in(cluster.new_token("anna", "--role", "viewer"))
    browser.expect("#identity", "anna (viewer)")
    browser.expect(tile("d1"), "d1")
    browser.tab_to(button("disk", "d1"))
    browser.press(Keys.ENTER)
    browser.expect("#details", "need an administrator's token")
    assert not browser.texts(button("retire", "d1"))
    cluster.run("token", "revoke", "anna")
    browser.expect("#sign-in-refusal", "revoked")
    assert browser.script("return sessionStorage.length") == 0 and "d1" not in browser.driver.page_source
    browser.sign_in(cluster.token)


def assert_plain_text(browser):
    assert not browser.driver.find_elements("css selector", "body img[onerror], dd b, td b, strong b")
    assert browser.driver.title.startswith("coldstore")


def show_odd_names(cluster, browser, scratch):
    """A path is the one name that may hold anything. Other fields get such text from a stand-in for the Master."""
    cluster.run("disk", "add", sparse_file(scratch / ODD, GIB))
    cluster.create("constructor", "1M")
    browser.click(tile("d3"))
    browser.expect("#details", ODD)
    browser.expect("#volumes", "constructor")
    assert_plain_text(browser)
    close_dialogs(browser)

    replies = {f"/v1/{path}": cluster.api("GET", f"/v1/{path}") for path in ["status", "disks", "volumes"]}
    replies["/v1/status"]["problems"] = [{"what": "what", "action": "action "}]
    replies["/v1/events"] = {"events": [{"time": 1, "kind": "d1", "text": "h1"}]}
    browser.pretend(json.loads(re.sub(r'"(h1|m\d|d\d|constructor|action )"', lambda name: json.dumps(name[1] + ODD),
                                      json.dumps(replies))))
    for part in ["#identity", "#health", ".host-name", ".tile", "#volumes", "#events"]:
        browser.expect(part, ODD)
    for kind in ["host", "volume", "disk"]:
        close_dialogs(browser)
        browser.click(f'[data-action="{kind}"]')
        browser.expect("#details-title", ODD)
    browser.click('[data-action="retire"]')
    browser.expect("#confirm-title", ODD)
    browser.expect("#confirm-outcome", "disk")
    assert_plain_text(browser)
    close_dialogs(browser)


def show_a_large_cluster(cluster, browser):
    status, disk = cluster.status(), disks_of(cluster)["d1"]
    hosts = [{**status["hosts"][0], "name": f"h{i}", "unit": f"u{i // 4}"} for i in range(400)]
    disks = [{**disk, "name": f"d{i}", "host": f"h{i // 16}", "online": i != 5000} for i in range(6400)]
    rebuild = {"groups": 3, "done_bytes": GIB, "total_bytes": 4 * GIB, "held": 0, "waiting_for_room": 0,
               "waiting_for_delay": 0, "starts_in": 0}
    browser.pretend({"/v1/status": {**status, "hosts": hosts, "disk_count": len(disks), "rebuild": rebuild},
                     "/v1/disks": {"disks": disks}})
    browser.expect("#rebuild", "25% of 4 GiB, in 3 groups")
    browser.expect("#picture", "1 disk out")
    assert "Unit u78" in browser.texts(".site-row")[0] and not browser.texts(".tile")
    browser.click(button("toggle", "Unit u78"))
    browser.expect(tile("d5000"), "offline")
    browser.find("#find-disks").send_keys("d6399")
    eventually(lambda: [row.split("\n")[0] for row in browser.texts(".site-row")] == ["Unit u99"], "the search")
    browser.driver.refresh()


def change_masters(cluster, browser):
    first = cluster.status()["master"]
    browser.expect("#health", "Healthy")
    cluster.run("master", "failover")
    second = cluster.status()["master"]
    browser.expect("#identity", f"Master {second}")
    browser.expect("#events", f"Master {second} has taken over from {first}")
    address = cluster.config(f"master-{second}")["listen"]
    eventually(lambda: f"the active one is {second} at https://{address}" in
               str(cluster.http(f"master-{first}", "GET", "/v1/status")), "the standby to say where to go")
    cluster.kill(f"master-{first}", f"master-{second}")
    browser.expect("#notice", "does not answer")
    browser.expect("#notice", "What is shown is from")
    browser.click("#sign-out")
    browser.expect("#sign-in", "Sign in")


def test_tokens_odd_names_large_clusters_and_a_change_of_master(make_cluster, visit, scratch):
    cluster = make_cluster("--masters", 2, "--disks", 2, "--disk-size", "1G")
    browser = visit(cluster)
    sign_in_and_out(cluster, browser)
    show_odd_names(cluster, browser, scratch)
    show_a_large_cluster(cluster, browser)
    change_masters(cluster, browser)


def up_on_a_terminal(cluster, *options):
    ours, theirs = pty.openpty()
    with cluster.start("up", cluster.directory, *options, stdout=theirs) as up, open(ours, "rb", 0) as screen:
        assert up.wait() == 0
        printed = b""
        while b"coldstore down" not in printed:
            printed += screen.read(4096)
    os.close(theirs)
    return printed.decode()


def learn_of_the_console(cluster, browser, link):
    address = link.partition("#")[0]
    browser.expect("#health", "Healthy")
    assert address.startswith("http://127.0.0.1:") and browser.driver.current_url == address
    for printed in cluster.up().stdout, cluster.run("status").stdout:
        assert address in printed and " console" in printed and "sign-in=" not in printed
    assert "`coldstore console` prints a link" in cluster.run("--help").stdout

    session = browser.script("return sessionStorage.token")
    cluster.keep_out_of_logs(session)
    browser.click("#sign-out")
    eventually(lambda: cluster.http(cluster.active_master(), "GET", "/v1/status", token=session)[0] == 401, "its end")
    browser.driver.get(link)
    browser.expect("#sign-in-refusal", "that link has been used")
    browser.driver.get(cluster.json("console")["url"])
    browser.expect("#health", "Healthy")


def keep_volumes(cluster, browser):
    name = "a" * 63
    give(browser, "create-volume", "", "is not a size", name=name, size="lots")
    confirm(browser, "not a valid", name="a b", size="16M")
    confirm(browser, "Created volume", name=name)
    begin_order(browser, "volume", name, "grow")
    confirm(browser, "now has 24 MiB", size="24 MiB")
    begin_order(browser, "volume", name, "url")
    confirm(browser, cluster.url(name))
    qemu_io(browser.text(".secret"), "write -P 7 23M 1M")
    close_dialogs(browser)
    browser.assert_in_sight("long-name")
    with browser.on_a_phone():
        browser.assert_in_sight("long-name-phone")
        begin_order(browser, "volume", name, "delete")
        confirm(browser, "nothing was deleted", name="a")
        browser.assert_in_sight("delete-phone")
        assert cluster.json("volume", "show", name)["size"] == 24 * MIB
        confirm(browser, "Deleted volume", name=name)
    assert cluster.json("volume", "list") == []


def replace_and_add_disks(cluster, browser):
    twin = Twin(cluster, "kept", 4 * MIB)
    twin.write(0, twin.size)
    old, = twin.disks
    with browser.on_a_phone():
        begin_order(browser, "disk", old, "replace")
        confirm(browser, "whole path")
        browser.assert_in_sight("replace-phone")
        confirm(browser, "Disk d5 takes the place", path=sparse_file(cluster.image("new"), GIB))
        browser.expect(tile(old), "pull")
    assert "d5" in members_of(twin) and old not in members_of(twin)
    twin.check()
    begin_order(browser, "disk", old, "erase")
    confirm(browser, "is being erased")
    browser.expect("#events", f"disk {old} has been erased")

    close_dialogs(browser)
    browser.click(button("toggle", "schedule"))
    browser.click(button("schedule", "burn-in"))
    browser.click("#field-paused")
    confirm(browser, "The schedule is set")
    browser.expect("#health", "every burn-in is paused")
    give(browser, "add-disk", "", "already disk d5", path=cluster.image("new"))
    confirm(browser, "Its burn-in has begun", path=sparse_file(cluster.image("newer"), GIB), name="spare")
    browser.expect("#tasks", "burn-in of spare\tpaused")


def save_and_change_the_key(cluster, browser):
    key_file, copy = (cluster.directory.parent / name for name in ("cluster.key", "copy.key"))
    browser.expect("#health", "no copy of the key file")
    give(browser, "confirm-key", "", "is not a key file", copy=cluster.ca_file)
    confirm(browser, "opens every volume", copy=shutil.copy(key_file, copy))
    new = cluster.json("key", "add", key_file)["key"]
    give(browser, "change-key", "", "newest key", copy=copy)
    confirm(browser, f"is now {new}", copy=shutil.copy(key_file, copy))
    assert cluster.json("key", "status")["key"] == new
    close_dialogs(browser)


def keep_quotas_and_certificates(cluster, browser):
    give(browser, "create-token", "", "not shown again", name="guest", days="in 30")
    assert 29 < (cluster.json("token", "list")[-1]["expires"] - time.time()) / 86400 < 31
    give(browser, "set-quota", "", "has used 0 B of 2 GiB", service="mail", quota="2G")
    assert cluster.json("quota", "list") == [{"service": "mail", "quota": 2 << 30, "used_bytes": 0}]
    give(browser, "change-quota", "mail", "has no quota", quota="none")
    assert cluster.json("quota", "list") == []
    close_dialogs(browser)
    browser.click(button("revoke-certificate", "h1"))
    browser.click("#field-superseded")
    confirm(browser, "Revoked the former")
    assert [each["machine"] for each in cluster.json("certificate", "list")["revocations"]] == ["h1"]
    cluster.run("token", "revoke", "guest")


def keep_tokens_and_keys(cluster, browser):
    def role_of(token):
        cluster.keep_out_of_logs(token)
        return cluster.http(cluster.active_master(), "GET", "/v1/whoami", token=token)[1].get("role")

    give(browser, "create-token", "", "not shown again", name="mailer", role="service", services="mail, web",
         mode="read-only")
    assert role_of(first := browser.text(".secret")) == "service"
    browser.expect("#tokens", "mail, web (read-only)")
    give(browser, "rotate-token", "mailer", "not shown again")
    assert role_of(second := browser.text(".secret")) == "service" and not role_of(first)
    give(browser, "revoke-token", "mailer", "Revoked")
    assert not role_of(second)

    give(browser, "create-key", "", "not shown again", name="laptop")
    key = Key(*(line.partition("=")[2] for line in browser.text(".secret").splitlines()))
    client = key.client(attempts=5)
    client.create_bucket(Bucket="photos")
    client.put_object(Bucket="photos", Key="a", Body=bytes(2048))
    cluster.run("archive", "create", "home")
    close_dialogs(browser)
    browser.expect("#buckets", "photos\t1\t2 KiB")
    browser.expect("#archives", "home")
    browser.expect("#space", "Kept for a rebuild")
    browser.assert_in_sight("daily")
    with browser.on_a_phone():
        browser.assert_in_sight("daily-phone")
    give(browser, "revoke-key", "laptop", "Revoked")
    assert cluster.json("s3", "key", "list") == []
    close_dialogs(browser)


def freeze_the_active_master(cluster, browser):
    def since():
        return re.search("Since (.*?): ", browser.text("#chart"))[1]

    status, history = cluster.status(), since()
    first, standby = status["master"], *status["standbys"]
    browser.find(button("create-volume", ""))
    with cluster.frozen(f"master-{first}"):
        with cluster.frozen(f"master-{standby}"):  # or it might take over before the test has looked
            frozen = time.monotonic()
            browser.expect("#notice", "Health unknown")
            assert time.monotonic() - frozen < 10  # three seconds, and room for a busy machine
            assert "Healthy" not in browser.text("body") and not browser.texts(button("create-volume", ""))
        browser.expect("#events", f"has taken over from {first}")
        give(browser, "create-volume", "", "Created volume", name="later", size="1M")
        assert cluster.api("GET", "/v1/watts/hour")["samples"] and since() == history


def test_a_new_operator_does_the_daily_jobs_in_a_browser_that_trusts_nothing(new_cluster, visit, scratch):
    cluster = new_cluster()
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    printed = up_on_a_terminal(cluster, "--masters", 2, "--disks", 4, "--disk-size", "1G", "--code", "2+1", "--s3",
                               "--encrypt", scratch / "cluster.key")
    link, = re.findall(r"http\S+#sign-in=\w+", printed)
    browser = visit(cluster, link)
    learn_of_the_console(cluster, browser, link)
    for step in [save_and_change_the_key, keep_volumes, replace_and_add_disks, keep_tokens_and_keys,
                 keep_quotas_and_certificates, freeze_the_active_master]:
        step(cluster, browser)
