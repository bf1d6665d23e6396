"""Routes, MTUs, shaping and mounts, on network namespaces."""

import json
import re
import subprocess
import time
import unittest

from lib import ROOT, wait_for
from lib.daemons import Daemons, mdo
from lib.namespaces import Namespaces, available

PAIR = """
timeout = "1s"
edges = [["a", "b"]]
[[node]]
name = "a"
parameters = { supply = 100 }
maximize = "log(x)"
pools = [{ name = "uplink", uses = "x", provides = "supply" }]
[[node]]
name = "b"
maximize = "sum(log(1 + débit[t]) for t in 1 to 300)"
pools = [{ name = "uplink", uses = "sum(débit[t] for t in 1 to 300)" }]
"""
SHAPE = ROOT / "deploy/examples/shape.sh"
FLOOD = """
import socket, sys, time
flood = socket.socket(type=socket.SOCK_DGRAM)
flood.setblocking(False)
while True:
    try:
        flood.sendto(bytes(1000), (sys.argv[1], 9))
    except OSError:
        pass
    time.sleep(0.001)
"""


def prepend(daemons, name, line):
    daemons.file(name).write_text(f"{line}\n{daemons.file(name).read_text()}")


def log(daemons, name):
    return daemons.file(name).with_name("log").read_text()


def output(network, host, *words):
    return subprocess.run([*network.prefix(host), *words], capture_output=True, text=True, check=True).stdout


@unittest.skipUnless(available("tc"), "needs root and iproute2")
class Hosts(unittest.TestCase):
    def test_a_missing_route_and_a_small_mtu_are_named_until_they_are_mended(self):
        for fault, remedy, words in [
            ("ip route del 10.77.0.0/24", "ip route add 10.77.0.0/24 dev eth0", "no route to 10.77.0.2"),
            ("ip link set eth0 mtu 1200", "ip link set eth0 mtu 1228", "QUIC needs 1228 bytes"),
        ]:
            with self.subTest(fault), Namespaces(2) as network, Daemons(PAIR, network.hosts) as daemons:
                network.run(0, fault)
                daemons.start()
                wait_for(words, lambda: words in str(daemons.status("a").get("neighbors")))  # noqa: B023
                self.assertIn(words, log(daemons, "a"))
                network.run(0, remedy)
                daemons.await_status("converged")
                self.assertIsNone(daemons.status("a")["neighbors"][0]["trouble"])

    def test_a_long_timeout_still_sends_a_packet_every_15_s(self):
        with Namespaces(2) as network, Daemons(PAIR.replace('"1s"', '"1h"'), network.hosts) as daemons:
            daemons.start()
            daemons.await_status("converged")
            time.sleep(2)
            before = daemons.status("a")["neighbors"][0]["bytes_sent"]
            wait_for("a packet", lambda: daemons.status("a")["neighbors"][0]["bytes_sent"] > before, seconds=20)

    def test_a_host_with_a_zero_share_is_shaped_and_still_gets_its_next_one(self):
        with Namespaces(2) as network, Daemons(PAIR, network.hosts) as daemons:
            prepend(daemons, "b", f'on_change = ["/bin/sh", "{SHAPE}", "eth0", "débit[300]"]')

            def await_rate(rate):
                wait_for(rate, lambda: re.search(f"tbf .* rate {rate}", output(network, 1, "tc", "qdisc")))

            daemons.start()
            daemons.await_status("converged")
            mdo("set", "--config", daemons.file("a"), "supply=0.5")
            await_rate("8Kbit")
            flood = [*network.prefix(1), "python3", "-c", FLOOD, network.hosts[0][0]]
            with subprocess.Popen(flood) as flooder:
                try:
                    network.run(1, "ip neighbor flush dev eth0")
                    dropped = r"tbf .*\n.*dropped (\d{4,})"
                    wait_for("a full queue", lambda: re.search(dropped, output(network, 1, "tc", "-s", "qdisc")))
                    time.sleep(2)
                    # x takes 21, and each of the 300 others 20.
                    mdo("set", "--config", daemons.file("a"), "supply=6021")
                    await_rate("(20Mbit|19999Kbit)")
                finally:
                    flooder.kill()
            self.assertEqual(log(daemons, "b").count("connected to"), 1)

            daemons.change("b", '"eth0", "débit[300]"', '"eth0", "debit"')
            wait_for("the misspelling", lambda: "no variable debit" in log(daemons, "b"))
            self.assertIs(daemons.status("b")["applied"], False)
            await_rate("(20Mbit|19999Kbit)")

    def test_the_output_file_may_be_mounted_or_a_device_and_keeps_its_group(self):
        with Daemons(PAIR) as daemons:
            outside, mounted, grouped = (daemons.folder / name for name in ("outside", "mounted", "grouped"))
            for file in (outside, mounted, grouped):
                file.write_text("x" * 20_000)
            subprocess.run(["chgrp", "12345", grouped], check=True)
            grouped.chmod(0o640)
            prepend(daemons, "a", f'output_file = "{mounted}"')
            prepend(daemons, "b", f'output_file = "{grouped}"')
            daemons.prefixes["a"] = ["unshare", "-m", "sh", "-c", f'mount --bind {outside} {mounted} && exec "$@"', "-"]
            daemons.start()
            daemons.await_status("converged")
            self.assertIn("x", json.loads(outside.read_text())["allocation"])
            self.assertEqual(len(json.loads(grouped.read_text())["allocation"]), 300)
            self.assertEqual((grouped.stat().st_gid, grouped.stat().st_mode & 0o777), (12345, 0o640))

            device = daemons.folder / "null"
            subprocess.run(["mknod", device, "c", "1", "3"], check=True)
            daemons.change("b", str(grouped), str(device))
            self.assertTrue(device.is_char_device())
