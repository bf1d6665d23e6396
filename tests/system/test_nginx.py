"""The manual's shared limit, with real nginx servers under wrk. scripts/bench measures its speed."""

import time
import unittest
from contextlib import ExitStack

from lib import nginx, wait_for


@unittest.skipUnless(nginx.is_available(), "needs root, iproute2, nginx and wrk")
class SharedLimit(unittest.TestCase):
    def test_shares_follow_the_load_and_the_total_keeps_to_the_pool_through_faults(self):
        with ExitStack() as stack:
            began = time.time()
            gateways = nginx.Gateways(stack)

            def await_shares(**least):
                def has_them():
                    published = gateways.daemons.published()
                    return all(published[f"rate_{name}"] >= amount for name, amount in least.items())

                wait_for(f"shares of {least}", has_them)
                since = time.time()
                for name, amount in least.items():
                    wait_for("requests", lambda n=name, a=amount: gateways.admitted(since, time.time(), n) > 2 * a)

            with gateways.load("a"):
                await_shares(a=590)
            with gateways.load("a", "b", "c"):
                await_shares(a=99, b=199, c=299)
                gateways.cut_off("b")
                gateways.daemons.await_status("holding")
                await_shares(a=99, b=199, c=299)
                gateways.daemons.kill("c")
                await_shares(a=99, b=199)
            # Every stretch of time, since a quiet one would hide an excess in another. Each bucket holds a second's.
            for start in range(int(began), int(time.time())):
                for seconds in (1, 4):
                    self.assertLessEqual(gateways.admitted(start, start + seconds), nginx.POOL * (seconds + 1) + 3)
