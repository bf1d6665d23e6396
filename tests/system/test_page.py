"""The live page in real Chromium, against real daemons. Needs chromium, chromedriver and the selenium package."""

import importlib.util
import re
import shutil
import signal
import subprocess
import time
import tomllib
import unittest

from lib import SCENARIOS, wait_for
from lib.daemons import BINARY, Daemons, free_ports, mdo
from lib.fleet import Fleet
from mdo_node import Node

TIMEOUT_SECONDS = 4
MARKUP = "<img src=x onerror=alert(1)>"
QUOTES = '"it\'s" & </script>'
SCRIPTS = "東京 مرحبا"
POOL = "<b>api</b>"
SCENARIO = f"""
share_amounts = true
timeout = "{TIMEOUT_SECONDS}s"
edges = [['''{MARKUP}''', '''{QUOTES}'''], ['''{MARKUP}''', "{SCRIPTS}"]]
[[node]]
name = '''{MARKUP}'''
parameters = {{ supply = 600 }}
maximize = "log(a)"
pools = [{{ name = "{POOL}", uses = "a", provides = "supply" }}]
[[node]]
name = '''{QUOTES}'''
maximize = "2 * log(b)"
pools = [{{ name = "{POOL}", uses = "b" }}]
[[node]]
name = "{SCRIPTS}"
maximize = "3 * log(速度)"
pools = [{{ name = "{POOL}", uses = "速度" }}]
"""


def start_browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--no-proxy-server", only_loopback):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


@unittest.skipUnless(shutil.which("chromedriver") and importlib.util.find_spec("selenium"), "needs Chromium, selenium")
class Page(unittest.TestCase):
    def setUp(self):
        self.browser = start_browser()
        self.addCleanup(self.browser.quit)

    def all(self, selector, expression="element.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((element) => {expression})"
        return self.browser.execute_script(script, selector)

    def await_parts(self, *amounts):
        parts = {f"{name}: {amount}" for name, amount in zip((MARKUP, QUOTES, SCRIPTS), amounts, strict=True)}
        wait_for(f"the parts {parts}", lambda: set(self.all(".part", "element.title")) == parts)

    def test_it_follows_the_network_and_keeps_names_as_text(self):
        with Daemons(SCENARIO) as daemons:
            daemons.start()
            address = tomllib.loads(daemons.file(QUOTES).read_text())["listen"]
            daemons.await_status("converged")
            self.browser.get(f"http://{address}/")
            self.browser.execute_script("window.isFirstLoad = true")
            self.await_parts(100, 200, 300)
            self.assertEqual(self.all("h1"), ["3 nodes, at the optimum"])
            self.assertEqual(len(self.all("#graph .link.tree")), 2)
            self.assertEqual(set(self.all("#members td:first-child bdi")), {MARKUP, QUOTES, SCRIPTS})

            mdo("set", "--config", daemons.file(MARKUP), "supply=900")
            self.await_parts(150, 300, 450)
            wait_for("the chart to follow", lambda: "速度 450" in self.all("#amounts text"))

            daemons.kill(SCRIPTS)
            killed = time.monotonic()
            wait_for("a held node", lambda: self.all('[data-state="held"]', "element.dataset.node") == [SCRIPTS])
            self.assertLess(time.monotonic() - killed, 2 * TIMEOUT_SECONDS)
            wait_for("its share", lambda: self.all(".part.held", "element.title") == ["held: 450"])
            self.assertIn(SCRIPTS, self.all(".trouble")[0])
            self.assertRegex(self.all("#members tr")[1], r"速度 = 450 \(as of \d+ s ago\)")

            self.browser.set_window_size(360, 700)
            fits = "return document.documentElement.scrollWidth <= innerWidth"
            wait_for("the page to fit a phone", lambda: self.browser.execute_script(fits))
            self.assertEqual(self.all("img, main b b"), [])
            self.assertTrue(self.browser.execute_script("return window.isFirstLoad"))
            requests = self.browser.execute_script("return performance.getEntriesByType('resource').map(r => r.name)")
            self.assertTrue(all(url.startswith(f"http://{address}/") for url in requests), requests)
            self.assertEqual(self.browser.get_log("browser"), [])
        wait_for("the page to miss its node", lambda: self.all("h1") == ["This node does not answer"])

    def test_it_counts_a_quotas_tokens(self):
        address = f"127.0.0.1:{free_ports(1)}"
        quota = f"listen = '{address}'\nquota = {{ name = '{MARKUP}', limit = '9/day', starts_full = true }}"
        with Fleet(quota, [address]) as fleet, Node(address) as node:
            fleet.start("h")
            wait_for("a share", lambda: fleet.status("h").get("status") == "converged")
            self.assertEqual([bool(node.take(MARKUP, n)) for n in (5, 7)], [True, False])
            self.browser.get(f"http://{address}/")
            cells = wait_for("the table", lambda: self.all("#tokens td"))
            self.assertEqual([cells[0], *cells[2:]], [f"{MARKUP} at 1 node", "5", "7", "0", "0"])

    def test_a_served_testbed_shows_the_iterates_closing_in(self):
        flags = ["--serve", "--method=multicast", "--rounds=1000000", "--latency=20ms"]
        command = [BINARY, "testbed", SCENARIOS / "bandwidth.toml", *flags]
        with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as testbed:
            self.addCleanup(testbed.kill)
            try:
                self.browser.get(next(url for line in testbed.stderr for url in re.findall(r"http://\S+", line)))

                def gap():
                    found = re.findall(r"estimates is (\S+)\.$", self.all("#solve-note")[0])
                    return float(found[0]) if found else None

                first = wait_for("a gap between the estimates", gap)
                wait_for("it to close", lambda: gap() < 0.8 * first)
                self.assertEqual(len(self.all("#amounts .series")), 9)
                self.assertEqual(self.browser.get_log("browser"), [])
            finally:
                testbed.send_signal(signal.SIGINT)
