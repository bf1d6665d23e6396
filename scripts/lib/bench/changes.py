"""How long one change takes to reach every node, in the simulator's time."""

import random
import tempfile
from pathlib import Path
from statistics import median

from ..daemons import mdo
from . import Rows, random_rings

NODES = 50
NETWORKS = 9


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
