"""The quota demo: load moves between three gateways, and the shares follow it."""

import time
from concurrent.futures import ThreadPoolExecutor

from mdo_node import Node

from .compose import Project
from .nginx import POOL

WEIGHTS = {"a": 1, "b": 2, "c": 3}
PHASES = [["a"], ["c"], ["a", "b", "c"]]
PHASE_SECONDS = 6
# Each request is for several tokens, so that Python can ask for twice the pool.
REQUEST_TOKENS = 5
REQUEST_PAUSE = REQUEST_TOKENS / (2 * POOL)
# Of its share by weight, what a loaded host must have by the end of a phase.
FOLLOWED = 0.9


def ask_for_a_second(node: Node, variable: str) -> int:
    """Returns the tokens that were granted."""
    granted, began = 0, time.monotonic()
    for number in range(round(1 / REQUEST_PAUSE)):
        time.sleep(max(began + number * REQUEST_PAUSE - time.monotonic(), 0))
        granted += REQUEST_TOKENS * node.take(variable, REQUEST_TOKENS).granted
    return granted


def show(project: Project) -> bool:
    """Prints a line a second, and returns whether the shares followed."""
    nodes = {name: Node(project.address(name)) for name in WEIGHTS}
    print(f"{'load on':10}" + "".join(f"{f'share of {name}':>12}" for name in nodes) + f"{'admitted':>12}")
    has_followed = True
    with ThreadPoolExecutor() as threads:
        for loaded in PHASES:
            for _ in range(PHASE_SECONDS):
                admitted = sum(threads.map(lambda name: ask_for_a_second(nodes[name], f"rate_{name}"), loaded))
                shares = {name: node.read().amount(f"rate_{name}") for name, node in nodes.items()}
                columns = "".join(f"{share:12.1f}" for share in shares.values())
                print(f"{', '.join(loaded):10}{columns}{admitted:12}", flush=True)
            fair = POOL / sum(WEIGHTS[name] for name in loaded)
            has_followed &= all(FOLLOWED <= shares[name] / (fair * WEIGHTS[name]) <= 1 / FOLLOWED for name in loaded)
    print(f"\nthe shares of the {POOL} a second {'followed' if has_followed else 'did NOT follow'} the load")
    return has_followed
