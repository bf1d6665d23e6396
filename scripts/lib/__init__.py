"""What the Python scripts share."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]
SCENARIOS = ROOT / "deploy/scenarios"
# The scripts use the checkout's own client.
sys.path.insert(0, str(ROOT / "python"))

Json = dict[str, Any]
T = TypeVar("T")


def wait_for(what: str, probe: Callable[[], T | None], seconds: float = 60, pause: float = 0.02) -> T:
    """Returns the probe's first true answer."""
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up after {seconds:g} s of waiting for {what}")
        time.sleep(pause)
    return found


def distance(found: dict[str, float], best: dict[str, float]) -> float:
    """The largest error, relative to the best value or to a thousandth of the largest."""
    floor = max(map(abs, best.values())) / 1000
    errors = (abs(value - best[name]) / max(abs(best[name]), floor) for name, value in found.items())
    return max(errors, default=float("inf"))
