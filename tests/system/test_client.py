"""The Python client against real daemons."""

import tomllib
import unittest
from concurrent.futures import ThreadPoolExecutor

from lib import wait_for
from lib.daemons import Daemons
from mdo_node import Node, NodeError, Refused

TOKEN = "0123456789abcdef"
SCENARIO = """
[[node]]
name = "a"
parameters = { demand = 900 }
maximize = "log(débit)"
subject_to = ["débit <= demand"]
limiter = { variable = "débit" }
"""


class Client(unittest.TestCase):
    def setUp(self):
        self.daemons = self.enterContext(Daemons(SCENARIO))
        file = self.daemons.file("a")
        file.with_name("token").write_text(TOKEN)
        file.write_text('set_token_file = "token"\n' + file.read_text())
        self.daemons.start()
        self.daemons.await_status("converged")
        self.address = tomllib.loads(file.read_text())["listen"]
        self.node = self.enterContext(Node(self.address, token=TOKEN + "\n"))

    def test_it_reads_watches_and_sets(self):
        allocations = self.node.watch()
        self.assertEqual(next(allocations), self.node.read())
        self.assertAlmostEqual(self.node.set({"demand": 250}, wait=60)["débit"], 250, places=3)
        self.assertAlmostEqual(next(allocations).amount("débit"), 250, places=3)
        self.assertEqual(self.node.parameters(), {"demand": 250})
        self.daemons.stop("a")
        self.assertRaises(NodeError, next, allocations)

    def test_threads_take_until_they_are_refused(self):
        wait_for("a token", lambda: self.node.take("débit"))
        with ThreadPoolExecutor(4) as threads:
            admissions = list(threads.map(lambda _: self.node.take("débit", n=901), range(20)))
        self.assertTrue(all(not admission and admission.retry_after >= 1 for admission in admissions))
        self.assertEqual(self.node.status()["limiters"]["débit"]["refused"] // 901, 20)

    def test_wrong_requests_say_why(self):
        self.assertRaisesRegex(Refused, "did you mean demand", self.node.set, {"demnd": 1})
        self.assertRaisesRegex(Refused, "finite", self.node.set, {"demand": float("nan")})
        self.assertRaisesRegex(Refused, "no limiter", self.node.take, "rate")
        with Node(self.address) as stranger:
            self.assertRaisesRegex(Refused, "Bearer", stranger.set, {"demand": 1})

    def test_it_outlasts_a_restart_of_the_node(self):
        before = self.node.read()
        self.daemons.stop("a")
        self.daemons.start()
        self.daemons.await_status("converged")
        self.assertEqual(self.node.read(), before)
