"""How long one change takes to reach every node."""

import random
import re
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

from .. import wait_for
from ..daemons import Daemons, mdo
from . import Rows, random_rings

NODES = 50
NETWORKS = 9
CHANGES = 21


def quota_with_a_change(seed: int, slow_latency: str | None) -> str:
    rng = random.Random(seed)
    edges = random_rings(NODES, rng)
    text = f"edges = {edges}\n[impair]\nlatency = '20ms'\n"
    for i in range(NODES):
        provides = ", provides = 1000" if i == 0 else ""
        text += f"[[node]]\nname = 'n{i}'\nmaximize = '{1 + i % 3} * log(r{i})'\n"
        text += f"pools = [{{ name = 'api', uses = 'r{i}'{provides} }}]\n"
    changed = rng.randrange(NODES)
    text += f"[[event]]\nat = '60s'\nchange = 'n{changed}'\nmaximize = '5 * log(r{changed})'\n"
    if slow_latency:
        text += f"[[link]]\nbetween = {rng.choice(edges)}\nlatency = '{slow_latency}'\n"
    return text


def one_change() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "quota.toml")
        for measure, slow_latency in [
            (f"One changed weight to all of {NODES} nodes at 20 ms, simulated", None),
            ("The same with one link at 300 ms", "300ms"),
        ]:
            times = []
            for seed in range(NETWORKS):
                path.write_text(quota_with_a_change(seed, slow_latency))
                times.append(mdo("simulate", path)["settling_seconds"])
            yield measure, f"{median(times):.2f} s; at most {max(times):.2f} s"


def many_pools(pools: int) -> str:
    """Three nodes on a line, of weights 1, 2 and 3, share each pool of 600."""
    each = f"i in 1 to {pools}"
    text = "edges = [['a', 'b'], ['b', 'c']]\n"
    for weight, name in enumerate("abc", 1):
        supply = ", provides = 600" if name == "a" else ""
        text += f"[[node]]\nname = '{name}'\nparameters = {{ d = {[1000] * pools} }}\n"
        text += f"maximize = 'sum({weight} * log({name}[i]) for {each})'\n"
        text += f"subject_to = ['{name}[i] <= d[i] for {each}']\n"
        text += f"pools = [{{ name = 'p[i]', uses = '{name}[i]', for = '{each}'{supply} }}]\n"
    return text


def has_risen(output: Path, pool: int) -> bool:
    """It searches the text, since parsing that would be timed too."""
    return re.search(rf'"a\[{pool}\]":(150|149\.9999)', output.read_text()) is not None


def change_among(pools: int) -> tuple[float, float]:
    """The median seconds from a `set` at c until a has raised its amount, and the mean bytes sent."""
    with Daemons(many_pools(pools)) as daemons:

        def bytes_sent() -> int:
            return sum(link["bytes_sent"] for name in daemons.names for link in daemons.status(name)["neighbors"])

        daemons.start()
        daemons.await_status("converged")
        output = daemons.file("a").with_name("node.state") / "allocation.json"
        times, before = [], bytes_sent()
        for pool in range(1, CHANGES + 1):
            began = time.monotonic()
            mdo("set", f"d[{pool}]=150", "--wait", "--config", daemons.file("c"))
            wait_for("the new amount", partial(has_risen, output, pool), pause=0.001)
            times.append(time.monotonic() - began)
            time.sleep(0.2)
        return median(times), (bytes_sent() - before) / CHANGES


def among_many_pools() -> Rows:
    (few, _), (many, sent) = change_among(100), change_among(10_000)
    result = f"{many:.3f} s and {sent / 1e3:.0f} kB; {many / few:.1f} times the {few:.3f} s among 100"
    yield "One changed demand among 10,000 pools on three daemons", result
