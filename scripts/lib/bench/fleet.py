"""How fast a fleet follows, and what it costs while nothing changes."""

import tempfile
import time
from pathlib import Path
from statistics import median

from ..daemons import free_ports, mdo
from ..fleet import EVEN_SHARES, POOL, Fleet
from . import Rows

# Which host comes or changes decides how far it is from the root.
TRIALS = 5
IDLE_SIZES = (12, 48, 150)
IDLE_SECONDS = 20
LOOPBACK = Path("/sys/class/net/lo/statistics/tx_bytes")


def settling_seconds(hosts: int, event: str) -> float:
    text = f"[fleet]\nprovides = {{ api = {POOL} }}\n[impair]\nlatency = '20ms'\n"
    text += f"[[node]]\nname = 'h'\ncount = {hosts}\n{EVEN_SHARES}[[event]]\nat = '30s'\n{event}\n"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fleet.toml")
        path.write_text(text)
        return float(mdo("simulate", path)["settling_seconds"])


def simulated() -> Rows:
    for measure, hosts, event in [
        ("A newcomer to 100 hosts at 20 ms, from its start to the new optimum", 101, "add = 'h{}'"),
        ("One changed weight to all of 1,000 hosts at 20 ms", 1000, "change = 'h{}'\nmaximize = '5 * log(rate)'"),
    ]:
        times = [settling_seconds(hosts, event.format(1 + trial * hosts // TRIALS)) for trial in range(TRIALS)]
        yield f"{measure}, simulated", f"{median(times):.2f} s; at most {max(times):.2f} s"


def idle_bytes(size: int) -> float:
    """For each host and second, as the loopback interface counts them."""
    first = free_ports(size)
    addresses = [f"127.0.0.1:{port}" for port in range(first, first + size)]
    with Fleet(f"http = false\n{EVEN_SHARES}", addresses) as fleet:
        for number, address in enumerate(addresses):
            fleet.start(f"h{number}", MDO_LISTEN=address)
        fleet.await_even_shares()
        # The links that were only tried are closed meanwhile.
        time.sleep(IDLE_SECONDS / 2)
        before = int(LOOPBACK.read_text())
        time.sleep(IDLE_SECONDS)
        return (int(LOOPBACK.read_text()) - before) / size / IDLE_SECONDS


def idle_traffic() -> Rows:
    rates = ", ".join(f"{idle_bytes(size):,.0f} among {size}" for size in IDLE_SIZES)
    yield "Bytes a second that an idle host sends, headers included", rates
