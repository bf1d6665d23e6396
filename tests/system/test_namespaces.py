"""Daemons on separate network namespaces."""

import json
import unittest

from lib import ROOT, SCENARIOS, distance, wait_for
from lib.daemons import Daemons
from lib.namespaces import Namespaces, available


def quota(weight2):
    share = 9100 / (10 + weight2)
    return {"rate1": share, "rate2": weight2 * share, "rate3": 900, "rate4": 4 * share, "rate5": 5 * share}


@unittest.skipUnless(available("nft"), "needs root, iproute2 and nftables")
class Hosts(unittest.TestCase):
    def test_three_hosts_match_the_reference(self):
        reference = json.loads((ROOT / "tests/cases/bandwidth-multicast.json").read_text())["nodes"]
        scenario = (SCENARIOS / "bandwidth.toml").read_text() + "[algorithm]\nmethod = 'multicast'"
        with Namespaces(3) as network, Daemons(scenario, network.hosts) as daemons:
            daemons.start()
            daemons.await_status("finished")
            for name, parts in reference.items():
                for part, values in parts.items():
                    self.assertLess(distance(daemons.status(name)[part], values), 1e-8)

    def test_a_one_way_partition_is_safe_and_heals(self):
        self.partition([(3, "saddr", 2), (4, "saddr", 0)])

    def test_a_two_way_partition_is_safe_and_heals(self):
        self.partition([(3, "saddr", 2), (4, "saddr", 0), (3, "daddr", 2), (4, "daddr", 0)])

    def partition(self, cuts):
        """Parts n4 and n5 from the rest of the ring, and changes a utility on each side."""
        with Namespaces(5) as network, Daemons((SCENARIOS / "quota.toml").read_text(), network.hosts) as daemons:
            with daemons.watch_totals() as totals:
                daemons.start()
                daemons.await_status("converged")
                for host, end, other in cuts:
                    hook = "input" if end == "saddr" else "output"
                    network.run(
                        host,
                        "nft add table ip cut",
                        f"nft add chain ip cut {hook} {{ type filter hook {hook} priority 0 ; }}",
                        f"nft add rule ip cut {hook} ip {end} {network.hosts[other][0]} drop",
                    )
                daemons.change("n2", "2 * log", "8 * log")
                daemons.change("n4", "4 * log", "5 * log")
                # Each side divides what it had.
                apart = {f"rate{node}": 3175 * weight / 12 for node, weight in [(1, 1), (2, 8), (3, 3)]}
                apart.update(rate4=6825 / 2, rate5=6825 / 2)
                wait_for("each side's optimum", lambda: distance(daemons.published(), apart) < 1e-5)
                daemons.await_status("holding")
                daemons.change("n4", "5 * log", "4 * log")
                for host in (3, 4):
                    network.run(host, "nft delete table ip cut")
                daemons.await_status("converged")
                self.assertLess(distance(daemons.published(), quota(8)), 1e-5)
            self.assertTrue(9999 < max(totals) <= 10_000, max(totals))
