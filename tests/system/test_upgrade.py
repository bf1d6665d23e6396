"""Rolling upgrades from the last release that spoke each earlier wire version."""

import json
import os
import unittest

from lib import ROOT, distance, wait_for
from lib.daemons import BINARY, Daemons

WIRE_1 = os.path.abspath(os.environ.get("MDO_RELEASED_BINARY", ROOT / "target/released/wire-1/mdo-node"))
WIRE_2 = str(ROOT / "target/released/wire-2/mdo-node")
WIRE_3 = str(ROOT / "target/released/wire-3/mdo-node")
UNBUILT = "needs the earlier release, which scripts/released-binary builds"
POOL = 1000
# What the safety rule allows a sum to be off by, with room for our own addition.
ROUNDING = 1e-6
NAMES = [f"n{index}" for index in range(5)]


def ring(keys=""):
    edges = [[name, NAMES[index - 1]] for index, name in enumerate(NAMES)]
    # The earlier release wrote this method into its files, and does not know `auto`.
    text = f"{keys}\nalgorithm.method = 'admm'\ntimeout = '1s'\nedges = {json.dumps(edges)}\n"
    for name in NAMES:
        supply = f", provides = {POOL}" if name == "n0" else ""
        text += f"[[node]]\nname = '{name}'\nmaximize = '1 * log({name})'\n"
        text += f"pools = [{{ name = 'api', uses = '{name}'{supply} }}]\n"
    return text


def has_amounts(daemons, wanted):
    published = daemons.published()
    return published.keys() == wanted.keys() and distance(published, wanted) < 1e-5


def is_released(daemons, cut_off):
    published = daemons.published()
    return sum(published.values()) > POOL - 1 and not any(published.get(name) for name in cut_off)


class Upgrade(unittest.TestCase):
    def start(self, daemons, released):
        daemons.binaries = dict.fromkeys(NAMES, released)
        daemons.start()
        daemons.await_status("converged")
        self.weights = dict.fromkeys(NAMES, 1)

    def await_optimum(self, daemons):
        best = {name: POOL * weight / sum(self.weights.values()) for name, weight in self.weights.items()}
        wait_for("the optimum", lambda: has_amounts(daemons, best))
        daemons.await_status("converged")

    def upgrade(self, released, order):
        with Daemons(ring()) as daemons:
            with daemons.watch_totals() as totals:
                self.start(daemons, released)
                self.replace_first(daemons, order[0])
                for name in order[1:]:
                    # Both releases have a change to publish as the host goes down.
                    self.reweigh(daemons, order[0])
                    self.reweigh(daemons, order[-1])
                    self.replace(daemons, name)
                    if name != order[-1]:
                        daemons.await_status("holding")
                        self.assertTrue(all(daemons.published()[each] > 0 for each in NAMES), daemons.published())
                self.await_optimum(daemons)
            self.assertLessEqual(max(totals), POOL + ROUNDING)

    def upgrade_under_a_lease(self, order, pause_after):
        """After those in `pause_after` the lease runs out, and the provider's side takes the whole pool."""
        with Daemons(ring("release_after = '5s'")) as daemons:
            with daemons.watch_totals() as totals:
                self.start(daemons, WIRE_2)
                for done, name in enumerate(order, 1):
                    self.reweigh(daemons, order[-1])
                    self.replace(daemons, name)
                    if name in pause_after:
                        cut_off = order[done:] if "n0" in order[:done] else order[:done]
                        wait_for("the release", lambda cut_off=cut_off: is_released(daemons, cut_off))
                self.await_optimum(daemons)
            self.assertLessEqual(max(totals), POOL + ROUNDING)

    def reweigh(self, daemons, name):
        self.weights[name] += 1
        daemons.change(name, f"{self.weights[name] - 1} * log", f"{self.weights[name]} * log")

    def replace(self, daemons, name):
        daemons.stop(name)
        daemons.binaries[name] = BINARY
        daemons.start(name)
        wait_for(f"{name} to answer", lambda: daemons.status(name))

    def replace_first(self, daemons, name):
        """With nothing else changing, it keeps its share, and both ends of a link say what to do."""
        self.replace(daemons, name)
        daemons.await_status("holding")
        self.assertLess(distance(daemons.published(), dict.fromkeys(NAMES, POOL / len(NAMES))), 1e-5)
        for end in (name, NAMES[NAMES.index(name) - 1]):
            log = daemons.file(end).with_name("log")
            wait_for(f"{end} to advise an upgrade", lambda log=log: "upgrade" in log.read_text())


@unittest.skipUnless(os.access(WIRE_1, os.X_OK), UNBUILT)
class FromWire1(Upgrade):
    def test_from_the_provider_outwards(self):
        self.upgrade(WIRE_1, ["n0", "n1", "n2", "n3", "n4"])

    def test_with_the_provider_last(self):
        self.upgrade(WIRE_1, ["n2", "n4", "n3", "n1", "n0"])


@unittest.skipUnless(os.access(WIRE_2, os.X_OK), UNBUILT)
class FromWire2(Upgrade):
    def test_without_a_lease(self):
        self.upgrade(WIRE_2, ["n2", "n4", "n0", "n1", "n3"])

    def test_within_one_lease(self):
        self.upgrade_under_a_lease(["n2", "n4", "n0", "n1", "n3"], pause_after=[])

    def test_while_leases_run_out_on_the_earlier_release(self):
        self.upgrade_under_a_lease(["n0", "n1", "n2", "n3", "n4"], pause_after=["n0", "n2"])

    def test_while_leases_run_out_on_this_release(self):
        self.upgrade_under_a_lease(["n2", "n3", "n1", "n0", "n4"], pause_after=["n3", "n0"])


@unittest.skipUnless(os.access(WIRE_3, os.X_OK), UNBUILT)
class FromWire3(Upgrade):
    def test_without_a_lease(self):
        self.upgrade(WIRE_3, ["n2", "n4", "n0", "n1", "n3"])
