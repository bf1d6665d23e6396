"""The fleet demo: one service grows and shrinks with `--scale`, and the shares follow."""

import json
import time

from . import wait_for
from .compose import Project, docker

SERVICE = "gateway"
POOL = 600
SIZES = (3, 8, 2)
TOLERANCE = 0.01


def shares(project: Project) -> list[float]:
    def share(container: str) -> float:
        asked = docker("exec", container, "/mdo-node", "status", "--json", "-c", "/config/node.toml")
        return float(json.loads(asked.stdout or "{}").get("allocation", {}).get("rate", 0))

    return [share(container) for container in project.running(SERVICE)]


def await_even_shares(project: Project, count: int, step: str) -> None:
    def probe() -> list[float] | None:
        found = shares(project)
        is_even = len(found) == count and all(abs(share - POOL / count) < TOLERANCE for share in found)
        return found if is_even else None

    began = time.monotonic()
    found = wait_for(f"{count} even shares", probe, pause=0.2)
    print(f"{step:22}{time.monotonic() - began:5.1f} s  ", *(f"{share:5.1f}" for share in found), flush=True)


def show(project: Project) -> bool:
    """Prints a line a step, and raises TimeoutError unless the shares follow."""
    print(f"{'step':22}{'took':>7}   shares of {POOL}")
    for size in SIZES:
        project.compose("up", "--detach", "--no-recreate", "--scale", f"{SERVICE}={size}")
        await_even_shares(project, size, f"--scale {SERVICE}={size}")
        if size == max(SIZES):
            docker("kill", project.running(SERVICE)[0])
            await_even_shares(project, size - 1, "one is killed")
    return True
