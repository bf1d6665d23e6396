"""A running daemon's footprint, its endurance, and how fast a network recovers. Needs Linux's /proc."""

import signal
import subprocess
import time
from collections.abc import Callable

from .. import distance, wait_for
from ..daemons import DEADLINE, Daemons, mdo
from . import QUOTA, STORAGE, Rows, peer

IDLE_SECONDS = 20


def idle() -> Rows:
    with Daemons(STORAGE.read_text()) as daemons:
        daemons.start()
        daemons.await_status("converged")
        time.sleep(2)
        before = daemons.cpu_seconds("n2")
        time.sleep(IDLE_SECONDS)
        share = (daemons.cpu_seconds("n2") - before) / IDLE_SECONDS
        yield "An inner storage node, converged", f"{daemons.resident_megabytes('n2'):.1f} MB, {share:.2%} of a core"


def recovery() -> Rows:
    def took(action: Callable[[], object], is_done: Callable[[], bool]) -> str:
        began = time.monotonic()
        action()
        wait_for("recovery", is_done, pause=0.005)
        return f"{time.monotonic() - began:.2f} s"

    def is_converged() -> bool:
        return all(daemons.status(name).get("status") == "converged" for name in daemons.names)

    def has_noticed() -> bool:
        return "n4" in daemons.status("n3")["missing"]

    with Daemons(QUOTA.read_text()) as daemons:
        daemons.start()
        daemons.await_status("converged")
        daemons.scenario.write_text(QUOTA.read_text().replace("2 * log", "6 * log"))
        best = mdo("solve", daemons.scenario)["allocation"]
        changed = took(
            lambda: daemons.change("n2", "2 * log", "6 * log"), lambda: distance(daemons.published(), best) < 1e-5
        )
        yield "Quota: a changed weight to the new optimum everywhere", changed
        daemons.kill("n4")
        yield "Quota: a restart after `kill -9` to the optimum", took(lambda: daemons.start("n4"), is_converged)
        frozen = daemons.processes["n4"]
        yield "Quota: SIGSTOP to a neighbour naming it", took(lambda: frozen.send_signal(signal.SIGSTOP), has_noticed)
        yield "Quota: SIGCONT to the optimum", took(lambda: frozen.send_signal(signal.SIGCONT), is_converged)


def reloads() -> Rows:
    with Daemons(QUOTA.read_text()) as daemons:
        daemons.start()
        daemons.await_status("converged")
        sizes = []
        for number in range(1, 10_001):
            daemons.change("n2", f'"{2 + (number - 1) % 5} * log', f'"{2 + number % 5} * log')
            if number % 100 == 0:
                daemons.await_status("converged")
                sizes.append(daemons.resident_megabytes("n2"))
        yield "Memory after 1,000, 5,000 and 10,000 reloads", f"{sizes[9]:.1f}, {sizes[49]:.1f} and {sizes[99]:.1f} MB"


def flood() -> Rows:
    command = peer()
    with Daemons(STORAGE.read_text() + "[algorithm]\nmethod = 'multicast'\nrounds = 100000000") as daemons:
        daemons.start()
        daemons.await_status("solving")
        first, before, began = daemons.status("n2")["round"], daemons.resident_megabytes("n2"), time.monotonic()
        subprocess.run([command, "flood", daemons.file("n2"), "100000", "1000"], check=True, timeout=DEADLINE)
        status, peak = daemons.status("n2"), daemons.resident_megabytes("n2", "VmHWM")
        rate, refused = (status["round"] - first) / (time.monotonic() - began), status["totals"]["refused_connections"]
        result = f"{rate:,.0f} rounds a second; {refused:,} refused; {before:.1f} MB before, {peak:.1f} MB at most"
        yield "Under 100,000 junk packets and 1,000 unknown keys", result
