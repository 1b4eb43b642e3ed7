"""The console in headless Chromium, against real clusters."""
import json
import re

import pytest
from selenium.webdriver.common.keys import Keys

from harness.browser import chromium
from harness.disks import disks_of
from harness.machine import GIB, eventually, sparse_file
from harness.power import put_to_sleep, stats, woken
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

    def open_console(cluster):
        browsers.append(keep(chromium(cluster, scratch / "profile")))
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
    begin_order(browser, "host", "h3", "drain")
    browser.press(Keys.ENTER)  # on Cancel
    eventually(lambda: not browser.texts("#confirm"), "the question to go")
    assert not any(host["drained"] for host in cluster.status()["hosts"])

    begin_order(browser, "host", "h3", "drain")
    browser.click("#confirm-yes")
    browser.expect("#confirm-outcome", "Moved 4 disks")
    assert "h3" not in {disk["host"] for disk in disks_of(cluster).values()}
    browser.expect('.host[aria-label="Host h3"]', "drained")
    begin_order(browser, "host", "h3", "restore")
    browser.click("#confirm-yes")
    browser.expect("#confirm-outcome", "Moved 4 disks")
    await_service(cluster)


def move_a_disk(cluster, browser):
    """Its way to h2 is through a switch that other disks share."""
    begin_order(browser, "disk", "d5", "move")
    browser.find("#move-host").send_keys("h2")
    browser.click("#confirm-yes")
    browser.expect("#confirm-outcome", "also carries")
    assert disks_of(cluster)["d5"]["host"] == "h1"
    browser.click("#move-force")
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


def lose_parts(cluster, browser):
    disk = cluster.json("volume", "show", "v")["disks"][0]
    cluster.run("disk", "wake", disk)
    cluster.run("sim", "break", disk)
    browser.expect(".fault", f"bay {disk}")
    browser.expect("#health", "Degraded")
    browser.expect("#health", "Next: check that the disk is connected")
    browser.expect(tile(disk), "offline")
    browser.expect("#rebuild", "starts in")
    cluster.run("sim", "crash", "h4")
    browser.expect('.host[aria-label="Host h4"]', "down")


def test_a_unit_is_shown_and_takes_orders(make_cluster, visit):
    cluster = make_cluster(*PROTOTYPE, "--code", "4+2")
    cluster.create("v", "16M")
    browser = visit(cluster)
    for step in [look_at_sleeping_disks, drain_and_restore, move_a_disk, retire_a_disk, lose_parts]:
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
    first = cluster.active_master()
    browser.expect("#health", "Healthy")
    cluster.run("master", "failover")
    browser.expect("#notice", f"the active one is {cluster.status()['master']}")
    assert not browser.texts("#cluster")
    cluster.run("master", "failover")
    browser.expect("#health", "Healthy")
    cluster.kill(first)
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
