"""Time, memory and bytes as networks grow."""

import csv
import json
import os
import random
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from .. import SCENARIOS, Json
from ..daemons import BINARY, mdo
from . import Rows, random_rings


def timed(*words: str | Path) -> tuple[float, float, Json]:
    """Seconds from launch to exit, the peak of resident megabytes, and the result."""
    began = time.monotonic()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen([BINARY, *words, "--json"], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.monotonic() - began, os.waitstatus_to_exitcode(status)
        if process.returncode != 0:
            raise RuntimeError(f"mdo-node {words} did not converge")
        output.seek(0)
        return seconds, usage.ru_maxrss * 1024 / 1e6, json.load(output)


def launch(*scenarios: Path) -> Rows:
    for path in scenarios or [SCENARIOS / "abilene.toml"]:
        for engine in ("testbed", "simulate"):
            runs = [timed(engine, path) for _ in range(3)]
            result = f"{median(run[0] for run in runs):.2f} s, {runs[0][2]['rounds']} rounds"
            yield f"`{engine}` on {path.stem}, launch to exit", result


def pool_scenario(count: int) -> str:
    """Storage peers in one pool."""
    rng = random.Random(count)
    edges = random_rings(count, rng)
    nodes = (
        f"[[node]]\nname = 'n{i}'\npools = [{{ name = 'disk', uses = 'x{i}', provides = 'y{i}' }}]\n"
        f"maximize = 'x{i} - x{i}^2 / {rng.uniform(0.4, 2):.3f} - y{i}^2 / {rng.uniform(0.4, 2):.3f}'\n"
        for i in range(count)
    )
    return f"edges = {edges}\n{''.join(nodes)}"


def bytes_an_edge(scenario: Path) -> float:
    """The median, over nodes, of the bytes sent for each message received in the later rounds."""
    trace = scenario.with_suffix(".csv")
    mdo("simulate", scenario, "--method=admm", "--trace", trace, "--trace-every=16")
    samples: dict[str, list[tuple[int, int]]] = {}
    with trace.open() as file:
        for row in csv.DictReader(file):
            samples.setdefault(row["node"], []).append((int(row["bytes_sent"]), int(row["messages_received"])))
    return median((rows[-1][0] - rows[0][0]) / (rows[-1][1] - rows[0][1]) for rows in samples.values())


def pool() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        paths = {count: Path(folder, f"{count}.toml") for count in (10, 1000, 10_000, 100_000)}
        for count, path in paths.items():
            path.write_text(pool_scenario(count))
        small = median(timed("simulate", paths[1000])[0] for _ in range(3))
        for count in (10_000, 100_000):
            seconds, megabytes, result = timed("simulate", paths[count])
            cost = f"{seconds:.1f} s, {megabytes:,.0f} MB, {result['rounds']} rounds"
            growth = f"{seconds / small:.1f} times the {small:.2f} s of 1,000"
            yield f"`simulate`, {count:,} nodes in one pool", f"{cost}; {growth}"
        few, many = bytes_an_edge(paths[10]), bytes_an_edge(paths[1000])
        yield "Bytes a round on one edge of a pool, admm", f"{few:.0f} at 10 nodes, {many:.0f} at 1,000"
