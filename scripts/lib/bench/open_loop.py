"""The one client of every limiter that is compared. It sends each request on time, whatever became of the others."""

import asyncio
import time
from typing import NamedTuple, Protocol

from .loads import BATCH_SIZE, HOSTS, Load, Request

# Far beyond a few round trips. A take that lasts longer has failed.
TAKE_DEADLINE = 2
# For each port, so that a whole batch finds its connections open. More are opened whenever all are busy.
FIRST_CONNECTIONS = BATCH_SIZE
# For the other end to accept them all before the first take is timed.
ACCEPTING_SECONDS = 0.1

Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Limiter(Protocol):
    def port(self, host: int) -> int:
        """Where on loopback this host's requests go."""

    def encode(self, load: Load, tokens: int) -> bytes: ...

    async def read_verdict(self, reader: asyncio.StreamReader) -> bool:
        """Reads one whole answer, and tells whether it grants the tokens."""

    def kill_one(self) -> None:
        """Sends SIGKILL to one of the limiter's processes."""


class Take(NamedTuple):
    """The request has the time at which it was really sent. `granted` is None if no answer came."""

    request: Request
    granted: bool | None
    seconds: float


class Client:
    def __init__(self, limiter: Limiter, load: Load) -> None:
        self.limiter, self.load = limiter, load
        self.idle: dict[int, list[Connection]] = {limiter.port(host): [] for host in range(HOSTS)}
        self.opened: list[asyncio.StreamWriter] = []
        self.began = time.monotonic()

    def now(self) -> float:
        return time.monotonic() - self.began

    async def connect(self, port: int) -> Connection:
        async with asyncio.timeout(TAKE_DEADLINE):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
        self.opened.append(writer)
        return reader, writer

    async def free_connection(self, port: int) -> Connection:
        while self.idle[port]:
            reader, writer = self.idle[port].pop()
            # A server may close a connection that was long unused.
            if not reader.at_eof():
                return reader, writer
        return await self.connect(port)

    async def take(self, request: Request) -> Take:
        port, sent, granted = self.limiter.port(request.host), self.now(), None
        message = self.limiter.encode(self.load, request.tokens)
        try:
            reader, writer = await self.free_connection(port)
            async with asyncio.timeout(TAKE_DEADLINE):
                # Connecting is not timed, since a client that has run for long has its connections.
                sent = self.now()
                writer.write(message)
                granted = await self.limiter.read_verdict(reader)
            self.idle[port].append((reader, writer))
        except (OSError, asyncio.IncompleteReadError):
            pass  # Refused, cut off or too late: the take counts as unanswered.
        return Take(request._replace(time=sent), granted, self.now() - sent)

    async def play(self, seconds: float, kill_at: float | None) -> list[Take]:
        requests, takes = self.load.requests(seconds), []
        try:
            for port, idle in self.idle.items():
                idle += [await self.connect(port) for _ in range(FIRST_CONNECTIONS)]
            await asyncio.sleep(ACCEPTING_SECONDS)
            self.began = time.monotonic()
            if kill_at is not None:
                asyncio.get_running_loop().call_later(kill_at, self.limiter.kill_one)
            for request in requests:
                await asyncio.sleep(request.time - self.now())
                takes.append(asyncio.create_task(self.take(request)))
            return await asyncio.gather(*takes)
        finally:
            for writer in self.opened:
                writer.close()


def play(limiter: Limiter, load: Load, seconds: float, kill_at: float | None = None) -> list[Take]:
    return asyncio.run(Client(limiter, load).play(seconds, kill_at))
