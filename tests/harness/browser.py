"""The console in headless Chromium."""
import base64
import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.keys import Keys

from harness.cluster import Cluster
from harness.machine import eventually, run

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
         "--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--no-proxy-server",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*", "--window-size=1440,1100"]

PRETEND = """
const replies = arguments[0];
window.realFetch ??= window.fetch.bind(window);
window.fetch = async (url, options) => {
  const reply = replies[new URL(url).pathname];
  return reply ? new Response(JSON.stringify(reply), {status: reply.error ? 409 : 200}) : realFetch(url, options);
};
"""

HOLD_ORDERS = """
const realFetch = window.fetch.bind(window);
const released = new Promise(resolve => (window.releaseOrders = resolve));
window.fetch = async (url, options) => (options.method === "POST" && await released, realFetch(url, options));
"""

# What reaches beyond the window, or has to be scrolled sideways.
OUT_OF_SIGHT = """
return [...document.querySelectorAll("body *")].filter(node => node.checkVisibility() && !node.closest("svg") &&
    (node.getBoundingClientRect().right > document.documentElement.clientWidth + 1 ||
     node.matches(".scroll, dialog") && node.scrollWidth > node.clientWidth + 1))
  .map(node => node.outerHTML.slice(0, 120));
"""

# In one step, since a driver aims first and clicks later, and news from the Master may move the page in between.
CLICK = """
const node = [...document.querySelectorAll(arguments[0])].find(each => each.checkVisibility() && !each.disabled);
node?.scrollIntoView({block: "center", inline: "center", behavior: "instant"});
const box = node?.getBoundingClientRect();
const hit = box && document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
if (!node?.contains(hit)) return false;
node.focus();
hit.dispatchEvent(new MouseEvent("click", {bubbles: true, cancelable: true}));
return true;
"""


class Browser:
    """Elements are named by CSS selectors."""

    def __init__(self, driver: Any) -> None:
        self.driver = driver

    def open(self, cluster: Cluster, master: str | None = None) -> None:
        master = master or cluster.active_master()
        self.driver.get(f"https://{cluster.config(master)['listen']}/")

    def sign_in(self, token: str) -> None:
        self.expect("#sign-in", "Sign in")
        self.find("#token").send_keys(token, Keys.ENTER)

    def script(self, text: str, *arguments: object) -> Any:
        return self.driver.execute_script(text, *arguments)

    def texts(self, selector: str) -> list[str]:
        """Of the elements that can be seen."""
        return list(self.script("return [...document.querySelectorAll(arguments[0])]"
                                ".filter(node => node.checkVisibility())"
                                ".map(node => node.innerText ?? node.textContent)", selector))

    def text(self, selector: str) -> str:
        return "\n".join(self.texts(selector))

    def expect(self, selector: str, words: str) -> None:
        try:
            eventually(lambda: words in self.text(selector), f"{selector} to say {words!r}")
        except AssertionError as failure:
            raise AssertionError(f"{failure}. The page says:\n{self.text('body')}\n{self.complaints()}") from None

    def find(self, selector: str) -> Any:
        return eventually(lambda: [each for each in self.driver.find_elements("css selector", selector)
                                   if each.is_displayed() and each.is_enabled()], selector)[0]

    def click(self, selector: str) -> None:
        eventually(lambda: bool(self.script(CLICK, selector)), f"{selector} to be there for a click")

    def press(self, *keys: str) -> None:
        for key in keys:
            self.driver.switch_to.active_element.send_keys(key)

    def has_focus(self, selector: str) -> bool:
        return bool(self.script("return document.activeElement.matches(arguments[0])", selector))

    def tab_to(self, selector: str) -> None:
        for _ in range(60):
            if self.has_focus(selector):
                return
            self.press(Keys.TAB)
        raise AssertionError(f"the Tab key does not reach {selector}")

    def pretend(self, replies: dict[str, Any]) -> None:
        """Until the next load, the page gets these replies, by path, instead of the Master's."""
        self.script(PRETEND, replies)

    @contextmanager
    def orders_held(self) -> Iterator[None]:
        """The page's orders reach the Master only afterwards."""
        self.script(HOLD_ORDERS)
        yield
        self.script("releaseOrders()")

    def fill(self, **values: object) -> None:
        """Types into the fields of an order's dialog."""
        for name, value in values.items():
            field = self.find(f"#field-{name}")
            if field.tag_name == "input":
                field.clear()
            field.send_keys(str(value))

    @contextmanager
    def on_a_phone(self) -> Iterator[None]:
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride",
                                    {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False})
        yield
        self.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})

    def assert_in_sight(self, name: str) -> None:
        """With $COLDSTORE_SCREENSHOTS, it leaves a picture of the whole page in that directory."""
        if directory := os.environ.get("COLDSTORE_SCREENSHOTS"):
            width, height = self.script("return [innerWidth, document.documentElement.scrollHeight]")
            shot = self.driver.execute_cdp_cmd("Page.captureScreenshot", {} if self.texts("dialog") else {
                "captureBeyondViewport": True, "clip": {"x": 0, "y": 0, "width": width, "height": height, "scale": 1}})
            Path(directory, f"{name}.png").write_bytes(base64.b64decode(shot["data"]))
        assert not (nodes := self.script(OUT_OF_SIGHT)), nodes

    def complaints(self) -> list[str]:
        """Script errors and breaches of the page's policy since the last call. A refused call is neither."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["level"] == "SEVERE" and not (entry["source"] == "network" and "/v1/" in entry["message"])]


def program(name: str) -> str:
    path = shutil.which(name)
    assert path, f"{name} is not on PATH"
    return path


def key_digest(certificate: Path) -> str:
    key = run("openssl", "x509", "-in", certificate, "-noout", "-pubkey").stdout
    return base64.b64encode(hashlib.sha256(base64.b64decode("".join(key.splitlines()[1:-1]))).digest()).decode()


@contextmanager
def chromium(trusted: Cluster | None, profile: Path) -> Iterator[Browser]:
    """It trusts the keys of that cluster's Masters, and resolves no name."""
    keys = ",".join(map(key_digest, (trusted.directory / "etc").glob("m[0-9]*.pem"))) if trusted else ""
    options: Any = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in [*FLAGS, f"--user-data-dir={profile}", f"--ignore-certificate-errors-spki-list={keys}",
                 *(["--no-sandbox"] if os.geteuid() == 0 else [])]:
        options.add_argument(flag)
    driver = webdriver.Chrome(options=options, service=Service(program("chromedriver")))
    try:
        yield Browser(driver)
    finally:
        driver.quit()
