"""The Python client against real daemons."""

import array
import asyncio
import importlib.util
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
import tomllib
import unittest
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from lib import ROOT, wait_for
from lib.daemons import Daemons
from lib.quota_host import QuotaHost
from mdo_node import AsyncNode, Node, NodeError, OverQuota, Refused

TOKEN = "0123456789abcdef"
SCENARIO = """
[[node]]
name = "a"
parameters = { demand = 900, caps = [1000, 1000, 1000] }
maximize = "log(débit)"
subject_to = ["débit <= demand", "débit <= caps[t] for t in 1 to 3"]
limiter = { variable = "débit" }
"""
# By the day, so that next to nothing comes back during a test. `fast` is for waiting.
LIMITS = {"requests": "10/day", "tokens": "10000/day", "fast": "100/s"}
# Long enough for a request on loopback to reach the node's queue.
QUEUE_SECONDS = 0.2


def fork(work):
    """The child's exit status is 0 if `work` returns something true."""
    if child := os.fork():
        return child
    try:
        os._exit(not work())
    finally:
        os._exit(1)


@contextmanager
def answering(answer):
    """The address of a server that gives one client these bytes, one at a time."""

    def serve():
        with listener.accept()[0] as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            client.recv(9999)
            for byte in answer:
                client.send(bytes([byte]))
                time.sleep(0.0002)

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as thread:
        listener.settimeout(5)
        thread.submit(serve)
        yield f"127.0.0.1:{listener.getsockname()[1]}"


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
        self.assertEqual(self.node.parameters(), {"demand": 250, "caps": [1000] * 3})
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

    def test_any_ordered_iterable_is_a_list(self):
        for first, kind in enumerate([list, tuple, iter, lambda caps: array.array("f", caps)], start=1):
            self.node.set({"caps": kind([first, 5, 6])})
            self.assertEqual(self.node.parameters()["caps"], [first, 5, 6])

    @unittest.skipUnless(importlib.util.find_spec("numpy"), "needs numpy")
    def test_it_takes_numpy_values(self):
        import numpy

        for demand in [numpy.float32(7), numpy.int64(8), numpy.array(9.0)]:
            self.node.set({"caps": numpy.arange(1, 4) * demand, "demand": demand})
            self.assertEqual(self.node.parameters(), {"caps": [demand, 2 * demand, 3 * demand], "demand": demand})
        self.assertRaises(Refused, self.node.set, {"caps": numpy.ones((3, 2))})

    def test_text_and_the_unordered_are_no_lists(self):
        for caps in ["312", b"312", bytearray(b"312"), {3, 1, 2}, dict.fromkeys([3, 1, 2], 5)]:
            self.assertRaisesRegex(Refused, "a list of numbers", self.node.set, {"caps": caps})
        self.assertEqual(self.node.parameters()["caps"], [1000] * 3)

    def test_the_asyncio_form_reads_watches_and_sets(self):
        async def use():
            async with AsyncNode(self.address, TOKEN) as node:
                allocations = node.watch()
                self.assertEqual(await anext(allocations), await node.read())
                self.assertAlmostEqual((await node.set({"demand": 250}, wait=60))["débit"], 250, places=3)
                self.assertAlmostEqual((await anext(allocations)).amount("débit"), 250, places=3)
                self.assertEqual((await node.parameters())["demand"], 250)
                self.assertEqual((await node.status())["name"], "a")
                self.daemons.stop("a")
                with self.assertRaises(NodeError):
                    await anext(allocations)
                self.daemons.start()
                self.daemons.await_status("converged")
                self.assertEqual((await node.read()).name, "a")

        asyncio.run(use())


class Blocking:
    """An AsyncNode behind Node's methods, so that both forms pass the same tests. Each call has a new event loop."""

    def __init__(self, *arguments, **keys):
        self.node = AsyncNode(*arguments, **keys)

    def __getattr__(self, name):
        return lambda *arguments, **keys: asyncio.run(getattr(self.node, name)(*arguments, **keys))

    @contextmanager
    def reserve(self, *arguments, **keys):
        manager = self.node.reserve(*arguments, **keys)
        with asyncio.Runner() as runner, ExitStack() as stack:
            reservation = runner.run(manager.__aenter__())
            stack.push(lambda *failure: runner.run(manager.__aexit__(*failure)))
            yield reservation


class WithQuotas(unittest.TestCase):
    form = Node

    def setUp(self):
        self.host = QuotaHost(self.enterContext(ExitStack()), **LIMITS)
        self.node = self.client(self.host.address)

    def client(self, *arguments, **keys):
        node = self.form(*arguments, **keys)
        self.addCleanup(node.close)
        return node

    def assert_left(self, name, amount):
        """Uses them up."""
        self.assertTrue(self.node.take(name, amount * 0.99), f"fewer than {amount} {name} are left")
        self.assertFalse(self.node.take(name, amount * 0.02), f"more than {amount} {name} are left")


class Quotas(WithQuotas):
    def test_a_wait_may_outlast_the_timeout(self):
        node = self.client(self.host.address, timeout=0.4)
        self.assertTrue(node.take("fast", 99, wait=5))
        refusal = node.take("fast", 80)
        self.assertEqual((refusal.granted, refusal.retry_after, refusal.too_large), (False, 1, None))
        self.assertTrue(node.take("fast", 80, wait=5))
        self.assertTrue(node.take_all({"fast": 80, "requests": 1}, wait=5))

    def test_it_takes_from_all_or_none_and_settles_once(self):
        ticket = self.node.take_all({"requests": 1, "tokens": 9000}).ticket
        self.assertFalse(self.node.take_all({"requests": 5, "tokens": 9000}))
        self.node.settle(ticket, {"tokens": 3000})
        self.assertRaises(Refused, self.node.settle, ticket, {"tokens": 0})
        self.assert_left("requests", 9)
        self.assert_left("tokens", 7000)

    def test_a_reservation_costs_what_was_stated_however_its_block_ends(self):
        with self.node.reserve({"requests": 1, "tokens": 9000}) as reservation:
            self.assertFalse(self.node.take("tokens", 2000))
            self.assertRaisesRegex(Refused, "not reserved", reservation.used, {"tokns": 1})
            self.assertRaisesRegex(Refused, "below 0", reservation.used, {"tokens": -1})
            reservation.used({"tokens": 1000})
        self.assertRaisesRegex(Refused, "ended", reservation.used, {"tokens": 1})
        with self.assertRaises(KeyError), self.node.reserve({"requests": 1, "tokens": 1000}) as reservation:
            reservation.used({"tokens": 2000})
            raise KeyError
        with self.node.reserve({"requests": 1, "tokens": 3000}):
            pass
        self.assert_left("requests", 7)
        self.assert_left("tokens", 4000)

    def test_a_refused_reservation_runs_no_block(self):
        self.assertTrue(self.node.take("tokens", 9000))
        with self.assertRaisesRegex(OverQuota, "try again") as caught, self.node.reserve({"tokens": 9000}):
            self.fail("the block ran")
        # As a pool of processes would hand it on.
        self.assertGreaterEqual(pickle.loads(pickle.dumps(caught.exception)).admission.retry_after, 1)

    def test_a_failure_to_settle_is_logged_and_not_raised(self):
        with self.assertLogs("mdo_node", "WARNING"), self.node.reserve({"tokens": 1}):
            self.host.kill()

    def test_more_than_the_burst_is_told_the_most(self):
        for admission in [self.node.take("tokens", 20_000), self.node.take_all({"tokens": 20_000}, wait=5)]:
            self.assertEqual((admission.granted, admission.retry_after), (False, 60))
            self.assertIn("10000", admission.too_large)

    def test_wrong_arguments_are_refused(self):
        for method, *arguments in [
            ("take", "nothing"),
            ("take", "a b\r\n/?\ud800"),
            ("take", None),
            *(("take", "tokens", n) for n in [0, -1, None, "many", 10**400, float("nan")]),
            *(("take", "tokens", 1, wait) for wait in [-1, "soon", float("inf")]),
            *(("take_all", amounts) for amounts in [["tokens"], {"nothing": 1}, {1: 1}, {"tokens": [1]}]),
            ("settle", None, {}),
            ("settle", "unknown", {}),
            ("set", {"demand": None}),
        ]:
            with self.subTest(method, arguments=ascii(arguments)):
                self.assertRaises(Refused, getattr(self.node, method), *arguments)
        self.assertRaisesRegex(Refused, "one line", self.client(self.host.address, "a\nb").parameters)

    def test_a_frozen_or_dead_node_raises_node_error(self):
        node = self.client(self.host.address, timeout=0.1)
        self.host.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.host.process.pid, os.WUNTRACED)
        self.assertRaisesRegex(NodeError, "timed out", node.take, "tokens")
        self.host.kill()
        self.assertRaisesRegex(NodeError, "cannot reach", node.take, "tokens")

    def test_forked_workers_get_their_own_answers(self):
        def work(fits):
            time.sleep(max(0, begin - time.monotonic()))
            return all(bool(self.node.take("tokens", 1 if fits else 20_000)) == fits for _ in range(100))

        self.node.read()
        begin = time.monotonic() + QUEUE_SECONDS
        workers = [fork(lambda fits=fits: work(fits)) for fits in [True, False] * 2]
        self.assertEqual([os.waitpid(worker, 0)[1] for worker in workers], [0] * 4)
        self.assertTrue(self.node.take("tokens"))


class AsyncQuotas(Quotas):
    form = Blocking


class Strangers(unittest.TestCase):
    """What is at the address is not a node."""

    def test_a_wrong_address_raises_node_error(self):
        for form in [Node, Blocking]:
            for address in ["127.0.0.1:port", "127.0.0.1:99999", "127.0.0.1 :1", "[::1", "", "127.0.0.1:1/path"]:
                with self.subTest(address, form=form):
                    self.assertRaises(NodeError, form(address).read)

    def test_a_wrong_answer_raises_node_error(self):
        ok = b"HTTP/1.1 200 OK\r\n"
        for form in [Node, Blocking]:
            for answer in [
                b"",
                b"SSH-2.0\r\n",
                *(ok + b"\r\n" + body for body in [b"<html>", b"[]", b"{}", b"\xff"]),
                *(ok + b"Content-Length: " + length + b"\r\n\r\n{}" for length in [b"9", b"-1", b"x"]),
                b"HTTP/1.1 429 No\r\nRetry-After: soon\r\n\r\n",
            ]:
                with self.subTest(answer, form=form), answering(answer) as address:
                    self.assertRaises(NodeError, form(address).take_all, {"tokens": 1})

    def test_events_may_be_cut_anywhere(self):
        parts = [b':\n\ndata: {"name": "a", "alloc', b'ation": {"x": 2}, "published_at": 1}\n\n', b"data: ?\n\n"]
        chunks = b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in parts)
        with answering(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks) as address:
            allocations = Node(address).watch()
            self.assertEqual(next(allocations).amounts, {"x": 2})
            self.assertRaisesRegex(NodeError, "not a node's", next, allocations)


class Concurrency(WithQuotas):
    def test_a_cancelled_wait_gives_up_its_place_though_a_child_has_the_socket(self):
        # A debt, so that the first in the queue waits for seconds. Had it stayed, the next would wait one more.
        self.node.settle(self.node.take_all({"fast": 99}, wait=5).ticket, {"fast": 200})
        began = time.monotonic()

        async def use():
            async with AsyncNode(self.host.address) as node:
                first = asyncio.create_task(node.take("fast", 99, wait=10))
                await asyncio.sleep(QUEUE_SECONDS)
                child = fork(threading.Event().wait)
                self.addCleanup(os.waitpid, child, 0)
                self.addCleanup(os.kill, child, signal.SIGKILL)
                self.assertTrue(first.cancel())
                await asyncio.wait([first])
                self.assertTrue(first.cancelled())
                self.assertTrue(await node.take("fast", 1, wait=10))

        asyncio.run(use())
        self.assertLess(time.monotonic() - began, 1.7)

    def test_a_cancelled_block_is_settled(self):
        async def use():
            async with AsyncNode(self.host.address) as node, node.reserve({"tokens": 9000}) as reservation:
                reservation.used({"tokens": 1000})
                asyncio.current_task().cancel()
                await asyncio.sleep(60)

        self.assertRaises(asyncio.CancelledError, asyncio.run, use())
        self.assert_left("tokens", 9000)

    def test_a_child_leaves_the_settling_to_its_parent(self):
        with ExitStack() as stack:
            reservation = stack.enter_context(self.node.reserve({"tokens": 9000}))
            os.waitpid(fork(stack.close), 0)
            reservation.used({"tokens": 1000})
        self.assert_left("tokens", 9000)

    def test_the_llm_example_pays_what_was_billed(self):
        # Each is billed 200 tokens. Only four of the estimates fit at once, and the last can never fit.
        prompts = [letter * 400 for letter in "abcd"] + ["e" * 40_000]
        command = [sys.executable, ROOT / "deploy/examples/llm.py", self.host.address, *prompts]
        environment = os.environ | {"PYTHONPATH": str(ROOT / "python")}
        *answers, last = subprocess.check_output(command, env=environment, text=True, timeout=60).splitlines()
        self.assertEqual(answers, [prompt.upper() for prompt in prompts[:-1]])
        self.assertRegex(last, "not sent: .*10000")
        self.assert_left("requests", 6)
        self.assert_left("tokens", 9200)
