"""A fleet on separate network namespaces, whose list comes from dnsmasq."""

import signal
import subprocess
import threading
import time
import unittest

from lib import wait_for
from lib.fleet import EVEN_SHARES, POOL, Fleet
from lib.namespaces import Namespaces, available

NAME = "gateways.test"
LEASE_SECONDS = 3
# The last namespace is the DNS server's.
HOSTS = 5


@unittest.skipUnless(available("nft", "dnsmasq"), "needs root, iproute2, nftables and dnsmasq")
class OnDns(unittest.TestCase):
    def setUp(self):
        self.network = self.enterContext(Namespaces(HOSTS + 1))
        self.addresses = [address for address, _ in self.network.hosts]
        self.fleet = self.enterContext(
            Fleet(f"listen = '0.0.0.0:7400'\ntimeout = '1s'\n{EVEN_SHARES}", [f"{NAME}:7400"])
        )
        self.resolver = self.fleet.folder / "resolv.conf"
        self.resolver.write_text(f"nameserver {self.addresses[HOSTS]}\noptions timeout:1 attempts:1\n")
        self.records = self.fleet.folder / "records"
        self.list(range(HOSTS))
        self.start_dns()
        self.watch_the_total()
        for host in range(HOSTS):
            self.start(host)
        self.fleet.await_even_shares()

    def list(self, hosts):
        self.records.write_text("".join(f"{self.addresses[host]} {NAME}\n" for host in hosts))

    def start_dns(self):
        flags = ["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/test/"]
        command = [*self.network.prefix(HOSTS), "dnsmasq", *flags, f"--addn-hosts={self.records}"]
        self.dns = self.enterContext(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        self.addCleanup(self.dns.kill)

    def start(self, host):
        # `ip netns exec` gives the process mounts of its own.
        with_resolver = ["sh", "-ec", 'mount --bind "$0" /etc/resolv.conf; exec "$@"', str(self.resolver)]
        self.fleet.start(f"h{host}", [*self.network.prefix(host), *with_resolver])

    def watch_the_total(self):
        totals, done = [], threading.Event()

        def watch():
            while not done.wait(0.002):
                totals.append(sum(self.fleet.shares().values()))

        def judge():
            done.set()
            watcher.join()
            self.assertTrue(POOL - 0.01 < max(totals) <= POOL * (1 + 1e-12), max(totals))

        watcher = threading.Thread(target=watch)
        watcher.start()
        self.addCleanup(judge)

    def trouble(self, name, kind):
        return self.fleet.status(name).get("fleet", {}).get("troubles", {}).get(kind)

    def test_two_against_three_and_together_again(self):
        majority = ",".join(self.addresses[2:HOSTS])
        for host in (0, 1):
            self.network.run(host, "nft add table ip cut")
            for hook, end in (("input", "saddr"), ("output", "daddr")):
                self.network.run(
                    host,
                    f"nft add chain ip cut {hook} {{ type filter hook {hook} priority 0 ; }}",
                    f"nft add rule ip cut {hook} ip {end} {{ {majority} }} drop",
                )
        self.fleet.await_even_shares("h2", "h3", "h4")
        self.assertIn("2 of the 5", self.trouble("h0", "majority"))
        for host in (0, 1):
            self.network.run(host, "nft delete table ip cut")
        self.fleet.await_even_shares()

    def test_the_fleet_outlives_its_dns_server(self):
        self.dns.kill()
        self.assertIn(NAME, wait_for("the trouble", lambda: self.trouble("h0", "list")))
        until = time.monotonic() + 2 * LEASE_SECONDS
        while time.monotonic() < until:
            self.assertGreater(min(self.fleet.shares().values()), POOL / HOSTS - 0.01)
            time.sleep(0.01)
        self.fleet.kill("h4")
        self.fleet.await_even_shares()
        self.start(4)
        self.start_dns()
        self.fleet.await_even_shares()

    def test_the_last_two_go_on_once_the_others_are_off_the_list(self):
        for name in ("h2", "h3", "h4"):
            self.fleet.kill(name)
        wait_for("the withdrawal", lambda: not any(self.fleet.shares().values()))
        self.list([0, 1])
        self.dns.send_signal(signal.SIGHUP)
        self.fleet.await_even_shares()
