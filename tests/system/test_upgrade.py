"""A rolling upgrade from the last release that spoke mdo/1."""

import json
import os
import unittest

from lib import ROOT, distance, wait_for
from lib.daemons import BINARY, Daemons

RELEASED = os.path.abspath(os.environ.get("MDO_RELEASED_BINARY", ROOT / "target/released/mdo-node"))
POOL = 1000
# What the safety rule allows a sum to be off by, with room for our own addition.
ROUNDING = 1e-6
NAMES = [f"n{index}" for index in range(5)]


def ring():
    edges = [[name, NAMES[index - 1]] for index, name in enumerate(NAMES)]
    # The earlier release wrote this method into its files, and does not know `auto`.
    text = f"algorithm.method = 'admm'\ntimeout = '1s'\nedges = {json.dumps(edges)}\n"
    for name in NAMES:
        supply = f", provides = {POOL}" if name == "n0" else ""
        text += f"[[node]]\nname = '{name}'\nmaximize = '1 * log({name})'\n"
        text += f"pools = [{{ name = 'api', uses = '{name}'{supply} }}]\n"
    return text


@unittest.skipUnless(os.access(RELEASED, os.X_OK), "needs the earlier release, which scripts/released-binary builds")
class RollingUpgrade(unittest.TestCase):
    def test_from_the_provider_outwards(self):
        self.upgrade(["n0", "n1", "n2", "n3", "n4"])

    def test_with_the_provider_last(self):
        self.upgrade(["n2", "n4", "n3", "n1", "n0"])

    def upgrade(self, order):
        with Daemons(ring()) as daemons:
            with daemons.watch_totals() as totals:
                daemons.binaries = dict.fromkeys(NAMES, RELEASED)
                daemons.start()
                daemons.await_status("converged")
                self.weights = dict.fromkeys(NAMES, 1)
                self.replace_first(daemons, order[0])
                for name in order[1:]:
                    # Both releases have a change to publish as the host goes down.
                    self.reweigh(daemons, order[0])
                    self.reweigh(daemons, order[-1])
                    self.replace(daemons, name)
                    if name != order[-1]:
                        daemons.await_status("holding")
                        self.assertTrue(all(daemons.published()[each] > 0 for each in NAMES), daemons.published())
                best = {name: POOL * weight / sum(self.weights.values()) for name, weight in self.weights.items()}
                wait_for("the optimum", lambda: distance(daemons.published(), best) < 1e-5)
                daemons.await_status("converged")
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
