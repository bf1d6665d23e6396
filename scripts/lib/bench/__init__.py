"""The measurements of scripts/bench. Each yields rows: what was measured, and the result."""

import functools
import json
import random
import subprocess
from collections.abc import Iterator

from .. import ROOT, SCENARIOS

Rows = Iterator[tuple[str, str]]
STORAGE = SCENARIOS / "storage.toml"
QUOTA = SCENARIOS / "quota.toml"


def random_rings(count: int, rng: random.Random) -> list[list[str]]:
    """The edges of two random rings through `n0`, `n1` and so on, so that nearly all have four neighbours."""
    edges = []
    for _ in range(2):
        ring = rng.sample(range(count), count)
        edges += [[f"n{a}", f"n{b}"] for a, b in zip(ring, ring[1:] + ring[:1], strict=True)]
    return edges


@functools.cache
def peer() -> str:
    """Builds bench/benches/peer.rs, and returns the program's path."""
    build = ["cargo", "build", "--profile=dist", "--locked", "-p", "mdo-bench", "--bench=peer", "--message-format=json"]
    messages = map(json.loads, subprocess.check_output(build, cwd=ROOT).splitlines())
    return next(str(m["executable"]) for m in messages if m.get("executable") and m["target"]["name"] == "peer")
