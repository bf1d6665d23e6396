"""Requests for tokens at five hosts, and the ideal central bucket that a shared limit is judged against."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

HOSTS = 5
# Every system and every run gets the very same requests.
SEED = 1
# Tokens a second. Twice as many requests are still light work for one Python client.
LIMIT = 200
# Fewer tokens than hosts, so that no host's own part is a whole one.
LOW_LIMIT = 3
# Long enough for a host to be given a larger share, which is then in the wrong place.
STAY_SECONDS = 2
# A batch takes most of the burst, nearly at once, and the bucket is full again before the next.
BATCH_SIZE, BATCH_SECONDS, BATCH_PERIOD = 150, 0.05, 1.5
# Like prompts to a language model: log-normal, and the largest exceed one host's part of the burst.
SIZED_LIMIT, MEDIAN_SIZE, SIZE_SPREAD, LARGEST_SIZE = 40_000, 1500, 1.0, 16_000


class Request(NamedTuple):
    time: float
    host: int
    tokens: int


# Draws the requests of so many seconds.
Shape = Callable[[Random, float], Iterator[Request]]


@dataclass(frozen=True)
class Load:
    """The burst is one second's `limit`, as it is for a quota by default."""

    quota: str
    title: str
    limit: int
    shape: Shape

    def requests(self, seconds: float) -> list[Request]:
        return list(self.shape(Random(SEED), seconds))


def random_times(rng: Random, seconds: float, rate: float) -> Iterator[float]:
    time = rng.expovariate(rate)
    while time < seconds:
        yield time
        time += rng.expovariate(rate)


def everywhere(rate: float) -> Shape:
    return lambda rng, seconds: (Request(time, rng.randrange(HOSTS), 1) for time in random_times(rng, seconds, rate))


def host_after_host(rate: float, stay: float) -> Shape:
    return lambda rng, seconds: (
        Request(time, int(time // stay) % HOSTS, 1) for time in random_times(rng, seconds, rate)
    )


def batches(_: Random, seconds: float) -> Iterator[Request]:
    for batch in range(math.ceil(seconds / BATCH_PERIOD)):
        for place in range(BATCH_SIZE):
            yield Request(batch * BATCH_PERIOD + place / BATCH_SIZE * BATCH_SECONDS, batch % HOSTS, 1)


def mixed_sizes(rng: Random, seconds: float) -> Iterator[Request]:
    mean_size = MEDIAN_SIZE * math.exp(SIZE_SPREAD**2 / 2)
    for time in random_times(rng, seconds, 0.8 * SIZED_LIMIT / mean_size):
        size = math.ceil(rng.lognormvariate(math.log(MEDIAN_SIZE), SIZE_SPREAD))
        yield Request(time, rng.randrange(HOSTS), min(size, LARGEST_SIZE))


STEADY = Load("steady", "Steady at 80% of the limit", LIMIT, everywhere(0.8 * LIMIT))
OVERLOAD = Load("overload", "Twice the limit", LIMIT, everywhere(2 * LIMIT))
LOADS = (
    STEADY,
    Load("hopping", "Half the limit, hopping among the hosts", LIMIT, host_after_host(LIMIT / 2, STAY_SECONDS)),
    Load("batches", f"Batches of {BATCH_SIZE} at idle hosts", LIMIT, batches),
    OVERLOAD,
    Load("overload_hops", "Twice the limit, hopping", LIMIT, host_after_host(2 * LIMIT, STAY_SECONDS)),
    Load("low", f"A limit of {LOW_LIMIT} a second, at one host", LOW_LIMIT, host_after_host(0.8 * LOW_LIMIT, math.inf)),
    Load("sizes", "Large requests of mixed sizes", SIZED_LIMIT, mixed_sizes),
)


def ideal_grants(requests: Iterable[Request], limit: int) -> Iterator[Request]:
    """The requests that one bucket grants, if it starts full and hears of each at once."""
    level, filled = float(limit), 0.0
    for request in sorted(requests):
        level, filled = min(level + (request.time - filled) * limit, limit), request.time
        if request.tokens <= level:
            level -= request.tokens
            yield request
