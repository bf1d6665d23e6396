"""A fleet's quota beside a token bucket in Redis, under the same loads."""

import math
import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from statistics import median

from . import Rows, quota_fleet, redis_bucket
from .loads import LOADS, OVERLOAD, STEADY, Load, ideal_grants
from .open_loop import Limiter, Take, play

# Milliseconds one way, between our hosts or from each host to Redis.
NEAR, FAR = 0, 20
# Five times the burst, and the whole measure takes about four minutes.
RUN_SECONDS = 5
KILL_AT = 1
# Half as long again as a fleet takes by default to release what a dead host held.
SECONDS_AFTER_KILL = 18

# Starts a limiter for these loads, at so many milliseconds.
Start = Callable[[tuple[Load, ...], int], AbstractContextManager[Limiter]]
SYSTEMS: dict[str, Start] = {
    "fleet": lambda loads, distance: quota_fleet.running({load.quota: load.limit for load in loads}, distance),
    "Redis": lambda _, distance: redis_bucket.running(distance),
}


def answer_times(takes: list[Take]) -> list[float]:
    """In milliseconds, and in order. A refusal is an answer too."""
    return sorted(1000 * take.seconds for take in takes if take.granted is not None)


def summary(takes: list[Take], load: Load, since: float = 0) -> str:
    ideal = ideal_grants((take.request for take in takes), load.limit)
    due = sum(request.tokens for request in ideal if request.time >= since)
    takes = [take for take in takes if take.request.time >= since]
    parts = [f"{sum(take.request.tokens for take in takes if take.granted) / due:.3f} admitted"]
    if times := answer_times(takes):
        parts.append(f"median {median(times):.2f} ms, 99th percentile {times[math.ceil(0.99 * len(times)) - 1]:.2f} ms")
    if len(times) < len(takes):
        parts.append(f"{1 - len(times) / len(takes):.1%} unanswered")
    return ", ".join(parts)


def play_all(start: Start, distance: int) -> dict[Load, list[Take]]:
    """Each load has a bucket of its own, so that none must wait for a refill."""
    with start(LOADS, distance) as limiter:
        return {load: play(limiter, load, RUN_SECONDS) for load in LOADS}


def after_a_death(start: Start, load: Load) -> str:
    """Nothing is restarted, and the requests of a dead host are not sent elsewhere."""
    with start((load,), FAR) as limiter:
        return summary(play(limiter, load, KILL_AT + SECONDS_AFTER_KILL, KILL_AT), load, since=KILL_AT)


def beside_redis() -> Rows:
    if not shutil.which("redis-server"):
        yield "A quota beside Redis", "needs redis-server"
        return
    for distance in NEAR, FAR:
        runs = {name: play_all(start, distance) for name, start in SYSTEMS.items()}
        for load in LOADS:
            results = (f"{name}: {summary(takes[load], load)}" for name, takes in runs.items())
            yield f"{load.title}, {distance} ms", "; ".join(results)
        if distance == FAR:
            ours, theirs = (median(answer_times(runs[name][STEADY])) for name in ("fleet", "Redis"))
            yield f"The median take under steady load, {FAR} ms", f"{ours / theirs:.4f} of Redis's"
    # Only overload shows that a dead host's part is lost until it is released.
    for load in STEADY, OVERLOAD:
        results = (f"{name}: {after_a_death(start, load)}" for name, start in SYSTEMS.items())
        measure = f"{load.title}, {FAR} ms, in the {SECONDS_AFTER_KILL} s after `kill -9` of one host or of Redis"
        yield measure, "; ".join(results)
