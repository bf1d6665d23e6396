"""The measurements of scripts/bench. Each yields rows: what was measured, and the result."""

import functools
import json
import subprocess
from collections.abc import Iterator

from .. import ROOT, SCENARIOS

Rows = Iterator[tuple[str, str]]
STORAGE = SCENARIOS / "storage.toml"
QUOTA = SCENARIOS / "quota.toml"


@functools.cache
def peer() -> str:
    """Builds bench/benches/peer.rs, and returns the program's path."""
    build = ["cargo", "build", "--release", "--locked", "-p", "mdo-bench", "--bench", "peer", "--message-format=json"]
    messages = map(json.loads, subprocess.check_output(build, cwd=ROOT).splitlines())
    return next(str(m["executable"]) for m in messages if m.get("executable") and m["target"]["name"] == "peer")
