"""The asyncio form of the client."""

from __future__ import annotations

import asyncio
import os
import socket
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar

from . import _calls as calls
from ._arguments import Amounts, Values
from ._deadline import deadline
from ._endpoint import Endpoint
from ._http import READ_BYTES, Request, Response, host_and_port
from ._reservation import Reservation
from ._results import Admission, Allocation

if TYPE_CHECKING:
    from typing import Self

T = TypeVar("T")


class AsyncNode:
    """`Node`, to be awaited. Tasks, event loops and forked processes may share one.

    A call that is cancelled closes its connection, and so gives up its place in the node's queue.
    """

    def __init__(self, address: str = "127.0.0.1:7400", token: str | None = None, timeout: float = 10.0) -> None:
        self._endpoint = Endpoint(address, timeout)
        self._token = token

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._endpoint.close()

    async def read(self) -> Allocation:
        return await self._ask(calls.read())

    async def status(self) -> dict[str, Any]:
        return await self._ask(calls.status())

    async def watch(self) -> AsyncGenerator[Allocation, None]:
        with self._endpoint.failing_as("lost"), ExitStack() as stack:
            reader, response = await self._send(calls.WATCH, stack)
            while not response.is_complete:
                async with deadline(calls.WATCH_SILENCE_SECONDS):
                    response.feed(await reader.read(READ_BYTES))
                for allocation in calls.new_allocations(response):
                    yield allocation
        raise self._endpoint.has_stopped()

    async def parameters(self) -> dict[str, float | list[float]]:
        return await self._ask(calls.parameters(self._token))

    async def set(self, values: Values, wait: float | None = None) -> dict[str, float] | None:
        return await self._ask(calls.set_values(self._token, values, wait))

    async def take(self, variable: str, n: SupportsFloat = 1, wait: float | None = None) -> Admission:
        return await self._ask(calls.take(variable, n, wait))

    async def take_all(self, amounts: Amounts, wait: float | None = None) -> Admission:
        return await self._ask(calls.take_all(amounts, wait))

    async def settle(self, ticket: str | None, used: Amounts) -> None:
        await self._ask(calls.settle(ticket, used))

    @asynccontextmanager
    async def reserve(self, amounts: Amounts, wait: float | None = None) -> AsyncIterator[Reservation]:
        reservation = Reservation(amounts, await self.take_all(amounts, wait))
        try:
            yield reservation
        finally:
            with reservation._settling() as call:
                if call:
                    await self._ask(call)

    async def _ask(self, call: calls.Call[T]) -> T:
        """A request is never repeated, since it may have taken its tokens."""
        with self._endpoint.failing_as("cannot reach"), ExitStack() as stack:
            reader, response = await self._send(call.request, stack)
            async with deadline(self._endpoint.patience(call.wait)):
                while not response.is_complete:
                    response.feed(await reader.read(READ_BYTES))
        return call.result(response)

    async def _send(self, request: Request, stack: ExitStack) -> tuple[asyncio.StreamReader, Response]:
        """A stream belongs to one event loop, so it lasts for one exchange, and a copy of its socket is kept."""
        endpoint, owner = self._endpoint, os.getpid()
        async with deadline(endpoint.timeout):
            if idle := endpoint.idle_connection():
                reader, writer = await asyncio.open_connection(sock=idle)
            else:
                reader, writer = await asyncio.open_connection(*host_and_port(endpoint.address))

        @stack.callback
        def end_the_stream() -> None:
            # A child shares its parent's selector, and must not take the socket out of it.
            if owner == os.getpid():
                writer.transport.abort()

        connection: socket.socket = writer.get_extra_info("socket").dup()
        response = stack.enter_context(endpoint.exchange(connection))
        writer.write(request.encode(endpoint.address))
        return reader, response
