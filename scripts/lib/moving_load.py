"""The quota demo: load moves between three gateways, which together admit what one bucket would."""

import time
from concurrent.futures import ThreadPoolExecutor

from mdo_node import Node

from .compose import Project

LIMIT = 600
GATEWAYS = ["a", "b", "c"]
PHASES = [["a"], ["c"], GATEWAYS]
PHASE_SECONDS = 5
# Each request is for several tokens, so that Python can ask for twice the limit.
REQUEST_TOKENS = 10
REQUEST_PAUSE = REQUEST_TOKENS / (2 * LIMIT)
# Of the limit, what must be admitted in all.
ENOUGH = 0.9


def ask_for_a_second(node: Node) -> int:
    """Returns the tokens that were granted."""
    granted, began = 0, time.monotonic()
    while (elapsed := time.monotonic() - began) < 1:
        granted += REQUEST_TOKENS * node.take("api", REQUEST_TOKENS).granted
        time.sleep(REQUEST_PAUSE - elapsed % REQUEST_PAUSE)
    return granted


def show(project: Project) -> bool:
    """Prints the file and then a line a second. Returns whether the gateways behaved as one bucket."""
    print(f"Every gateway runs this file:\n\n{(project.folder / 'node.toml').read_text()}")
    project.compose("up", "--detach")
    for name in GATEWAYS:
        project.await_status(name, "converged")
    nodes = {name: Node(project.address(name)) for name in GATEWAYS}
    print(f"{'load on':10}" + "".join(f"{f'{name} admits':>12}" for name in GATEWAYS) + f"{'in all':>12}")
    total, began = 0, time.monotonic()
    with ThreadPoolExecutor() as threads:
        for loaded in PHASES:
            for _ in range(PHASE_SECONDS):
                granted = threads.map(ask_for_a_second, (nodes[name] for name in loaded))
                admitted = dict(zip(loaded, granted, strict=True))
                total += sum(admitted.values())
                columns = "".join(f"{admitted.get(name, 0):12}" for name in GATEWAYS)
                print(f"{', '.join(loaded):10}{columns}{sum(admitted.values()):12}", flush=True)
    most = LIMIT * (time.monotonic() - began + 1)
    print(f"\nthey admitted {total}, where one full bucket would have admitted up to {most:.0f}")
    return ENOUGH * most <= total <= most
