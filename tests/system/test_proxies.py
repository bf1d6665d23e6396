"""The recipes in deploy/examples, each in its real proxy on loopback, before a real daemon."""

import http.client
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import unittest
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from lib import ROOT, nginx, wait_for
from lib.quota_host import QuotaHost, free_port

# By the hour, so that no token comes back during a test.
BURST = 4
LONG = "x" * 30_000
# More than the daemon accepts. If this reached it, its failure would look like its absence.
TOO_LONG = "x" * 500_000
START_SECONDS = 30


class Api(BaseHTTPRequestHandler):
    """Echoes the body. /forbidden is its own 403, and at /broken it hangs up."""

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append((self.path, self.headers["Cookie"]))
        if self.path != "/broken":
            self.send_response(403 if self.path == "/forbidden" else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


def swap(text, old, new):
    assert old in text, f"the recipe no longer has {old!r}"
    return text.replace(old, new)


class Recipe:
    """What every recipe must do. `launch` runs the proxy. `closed` is its status for each of `outages`."""

    def start(self, fails_open):
        self.stack = self.enterContext(ExitStack())
        self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory(prefix="mdo-")))
        self.host = QuotaHost(self.stack, api=f"{BURST}/h")
        self.api = self.stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Api))
        self.api.seen = []
        threading.Thread(target=self.api.serve_forever, args=[0.01]).start()
        self.stack.callback(self.api.shutdown)
        self.port = free_port()
        self.launch(fails_open)
        wait_for("the proxy", self.is_ready, START_SECONDS)

    def is_ready(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def recipe(self, name):
        text = (ROOT / "deploy/examples" / name).read_text()
        text = swap(text, "127.0.0.1:9000", "API_ADDRESS")
        text = swap(text, "127.0.0.1:7400", self.host.address)
        return text.replace("API_ADDRESS", f"127.0.0.1:{self.api.server_port}")

    def run_proxy(self, *command):
        homes = dict.fromkeys(["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"], str(self.folder))
        with (self.folder / "log").open("wb") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | homes)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)

    def ask(self, path="/", body=b"hello", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=10)
        try:
            connection.request("POST", path, body, headers)
            response = connection.getresponse()
            response.body = response.read()
            return response
        finally:
            connection.close()

    def assert_admitted(self, path="/", **headers):
        response = self.ask(path, **headers)
        self.assertEqual((response.status, response.body), (200, b"hello"))
        self.assertEqual(self.api.seen[-1], (path, headers.get("Cookie")))

    def assert_limits(self):
        self.assert_admitted("/?n=1e-9")
        self.assert_admitted("/page?n=1000&wait=x&other=1")
        self.assert_admitted(Cookie=f"c={LONG}", Origin="http://site.test", Host="site.test")
        self.assertEqual(self.ask("/forbidden").status, 403)
        for path, headers in [
            ("/", {}),
            ("/?n=1e-9", {}),
            ("/?refuse=404", {}),
            ("/", {"Cookie": f"c={LONG}"}),
            ("/", {"Cookie": f"c={TOO_LONG}"}),
            ("/", {"X-Forwarded-For": TOO_LONG}),
            ("/", {"Host": TOO_LONG}),
            (f"/?{TOO_LONG}", {}),
        ]:
            with self.subTest(path=path[:20], headers=len(str(headers))):
                response = self.ask(path, **headers)
                self.assertEqual(response.status, 429)
                self.assertGreaterEqual(int(response.headers["Retry-After"]), 1)
        self.assertEqual(len(self.api.seen), BURST)

    def outages(self):
        self.host.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.host.process.pid, os.WUNTRACED)
        yield "frozen"
        self.host.kill()
        yield "dead"

    def test_it_limits_and_fails_closed(self):
        self.start(fails_open=False)
        self.assert_limits()
        self.assertEqual(tuple(self.ask().status for _ in self.outages()), self.closed)
        self.assertEqual(len(self.api.seen), BURST)

    def test_it_limits_and_fails_open(self):
        self.start(fails_open=True)
        self.assert_limits()
        for outage in self.outages():
            self.assert_admitted(f"/{outage}?page=2")

    def test_a_failure_of_the_api_is_not_taken_for_the_nodes(self):
        self.start(fails_open=True)
        # With no body, since one that is used up would stop a second try.
        self.assertEqual(self.ask("/broken", body=b"").status, 502)
        self.assertEqual(len(self.api.seen), 1)


@unittest.skipUnless(shutil.which("nginx"), "needs nginx")
class Nginx(Recipe, unittest.TestCase):
    closed = (500, 500)
    file = "nginx-quota.conf"

    def launch(self, fails_open):
        text = swap(self.recipe(self.file), "listen 8080", f"listen 127.0.0.1:{self.port}")
        text = swap(text, "location / {", "location / { if ($arg_deny) { return 403; }")
        if fails_open:
            text = swap(text, "# error_page", "error_page")
        # As installed, nginx itself turns long requests away.
        settings = "large_client_header_buffers 4 1m; client_body_temp_path FOLDER; proxy_temp_path FOLDER;"
        self.stack.enter_context(nginx.nginx([], settings + text.replace("rate_a", "api")))

    def test_its_own_403_stays_one(self):
        for self.file in ["nginx-quota.conf", "nginx.conf"]:
            with self.subTest(self.file):
                self.start(fails_open=False)
                self.assertEqual(self.ask("/?deny=1").status, 403)
                self.assertEqual([self.ask().status for _ in range(BURST + 1)], [200] * BURST + [429])


@unittest.skipUnless(shutil.which("caddy"), "needs caddy")
class Caddy(Recipe, unittest.TestCase):
    closed = (504, 502)

    def launch(self, fails_open):
        text = swap(self.recipe("Caddyfile"), ":8080 {", f":{self.port} {{")
        if fails_open:
            text = swap(text, "# import fail_open", "import fail_open")
        options = "{\nadmin off\nauto_https off\npersist_config off\ndefault_bind 127.0.0.1\n}\n"
        (self.folder / "Caddyfile").write_text(options + text)
        self.run_proxy("caddy", "run", "--config", self.folder / "Caddyfile")


@unittest.skipUnless(shutil.which("traefik"), "needs traefik")
class Traefik(Recipe, unittest.TestCase):
    closed = (504, 502)

    def launch(self, fails_open):
        self.inner = f"127.0.0.1:{free_port()}"
        static = (ROOT / "deploy/examples/traefik.yml").read_text()
        static = swap(swap(static, "127.0.0.1:7401", self.inner), '":8080"', f'"127.0.0.1:{self.port}"')
        (self.folder / "traefik.yml").write_text(swap(static, "/etc/traefik", str(self.folder)))
        text = swap(self.recipe("traefik-quota.yml"), "127.0.0.1:7401", self.inner)
        if fails_open:
            text = swap(text, "\n      service: mdo-node\n", "\n      service: mdo-node-or-admit\n")
        (self.folder / "traefik-quota.yml").write_text(text)
        self.run_proxy("traefik", f"--configFile={self.folder / 'traefik.yml'}")

    def is_ready(self):
        """It listens before it has routes, and answers 404 until then. The node's 400 costs no token."""
        connection = http.client.HTTPConnection(self.inner, timeout=10)
        try:
            connection.request("GET", "/take/api?n=0")
            return connection.getresponse().status == 400 and super().is_ready()
        except ConnectionError:
            return False
        finally:
            connection.close()
