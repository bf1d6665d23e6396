"""The limiter behind nginx, the speed of `/take`, and a flood of `set`s."""

import itertools
import re
import shutil
import subprocess
import time
import tomllib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from statistics import median

from mdo_node import Node

from .. import SCENARIOS, nginx, wait_for
from ..daemons import DEADLINE, Daemons, free_ports
from . import Rows, quota_fleet

TOKEN = "0123456789abcdef"
# The first seconds of a load spend the burst, and are left out.
SETTLING_SECONDS = 4
MEASURED_SECONDS = 10
SETS_A_SECOND = 1000
SET_SECONDS = 60
# Tokens a second. Even one host's part is more than wrk can ask for.
AMPLE_LIMIT = 10_000_000
SMALL_FLEET = 3
# The median of so many runs of wrk, in turn with nginx's, so that both meet the same noise.
TURNS = 3


def behind_nginx() -> Rows:
    if not nginx.is_available():
        yield "Three nginx servers under wrk", "needs root, iproute2, nginx and wrk"
        return

    def admitted() -> str:
        time.sleep(SETTLING_SECONDS)
        start = time.time()
        time.sleep(MEASURED_SECONDS + 0.1)
        return f"{gateways.admitted(start, start + MEASURED_SECONDS) / MEASURED_SECONDS / nginx.POOL:.1%}"

    with ExitStack() as stack:
        gateways = nginx.Gateways(stack)
        with gateways.load("c"):
            yield "Of the pool, admitted while one nginx carries all the load", admitted()
        moved = time.monotonic()
        with gateways.load("a"):
            wait_for("the share", lambda: gateways.daemons.published()["rate_a"] >= 0.9 * nginx.POOL)
            yield "From a move of the load to 90% of the share", f"{time.monotonic() - moved:.1f} s"
        with gateways.load("a", "b", "c"):
            yield "Admitted while all three are loaded", admitted()
            gateways.cut_off("b")
            yield "The same with one node cut off", admitted()
            gateways.daemons.kill("c")
            yield "And with another killed, which had half", admitted()


def start_with_token(daemons: Daemons) -> str:
    """Starts the gateways, and returns the address of `a`, whose weight is a parameter that HTTP may set."""
    file = daemons.file("a")
    file.with_name("token").write_text(TOKEN)
    text = file.read_text().replace("1 * log", "weight * log").replace("{ demand", "{ weight = 1, demand")
    file.write_text(f'set_token_file = "token"\n{text}')
    daemons.start()
    daemons.await_status("converged")
    return str(tomllib.loads(text)["listen"])


def run_wrk(url: str) -> str:
    wrk = ["wrk", "--threads=1", "--connections=32", "--duration=3s", url]
    return subprocess.check_output(wrk, text=True, timeout=DEADLINE)


def requests_a_second(report: str) -> float:
    return float(re.findall(r"Requests/sec:\s*(\S+)", report)[0])


def beside_nginx(ours: list[float], theirs: list[float]) -> str:
    return f"{median(ours) / median(theirs):.2f} of nginx's {median(theirs):,.0f} for `return 200`"


@contextmanager
def plain_nginx() -> Iterator[str]:
    """Yields the URL. Start the daemons first, or they may pick the same port."""
    port = free_ports(1)
    with nginx.nginx([], f"server {{ listen 127.0.0.1:{port}; keepalive_requests 100000000; return 200; }}"):
        yield f"http://127.0.0.1:{port}/"


def take() -> Rows:
    if not (shutil.which("nginx") and shutil.which("wrk")):
        yield "`/take`, requests a second", "needs nginx and wrk"
        return
    yield "`/take`, requests a second", take_from_limiter()
    yield f"`/take` on a quota of {SMALL_FLEET} hosts, requests a second", take_from_quota()


def take_from_limiter() -> str:
    with Daemons((SCENARIOS / "gateways.toml").read_text()) as daemons, ThreadPoolExecutor(1) as thread:
        address = start_with_token(daemons)
        with plain_nginx() as baseline, Node(address, TOKEN) as node:
            ours, theirs, solves = [], [], 0
            for weights in itertools.repeat(itertools.cycle([2, 3]), TURNS):
                theirs.append(requests_a_second(run_wrk(baseline)))
                run = thread.submit(run_wrk, f"http://{address}/take/rate_a")
                while not run.done():
                    node.set({"weight": next(weights)}, wait=DEADLINE)
                    solves += 1
                    time.sleep(0.1)
                ours.append(requests_a_second(run.result()))
    return f"{median(ours):,.0f} during {solves} solves; {beside_nginx(ours, theirs)}"


def take_from_quota() -> str:
    with quota_fleet.running({"ample": AMPLE_LIMIT}, hosts=SMALL_FLEET) as fleet, plain_nginx() as baseline:
        ours, theirs, refused = [], [], 0
        for _ in range(TURNS):
            theirs.append(requests_a_second(run_wrk(baseline)))
            report = run_wrk(f"http://127.0.0.1:{fleet.port(0)}/take/ample")
            ours.append(requests_a_second(report))
            # wrk's rate includes refusals, so a quota that granted nothing would look as fast.
            refused += sum(map(int, re.findall(r"Non-2xx or 3xx responses:\s*(\d+)", report)))
    return f"{median(ours):,.0f} with {refused:,} refused; {beside_nginx(ours, theirs)}"


def sets() -> Rows:
    scenario = re.sub("limiter = .*", "", (SCENARIOS / "gateways.toml").read_text())
    with Daemons(scenario) as daemons, Node(start_with_token(daemons), TOKEN) as node:
        began, sizes = time.monotonic(), []
        for number in range(1, SETS_A_SECOND * SET_SECONDS + 1):
            time.sleep(max(began + number / SETS_A_SECOND - time.monotonic(), 0))
            node.set({"demand": 1 + number % 97})
            if number % (10 * SETS_A_SECOND) == 0:
                sizes.append(daemons.resident_megabytes("a"))
        seconds = time.monotonic() - began
        last = 1 + number % 97
        wait_for("the last value", lambda: abs(node.read().amount("rate_a") - last) < 1e-4)
        solves = node.status()["totals"]["solves"]
    memory = f"{sizes[0]:.1f} MB after 10 s and {sizes[-1]:.1f} MB at the end"
    yield f"{number:,} `set`s in {seconds:.0f} s", f"{solves:,} solves; {memory}; the last value is published"
