"""The blocking form of the client."""

from __future__ import annotations

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar

from . import _calls as calls
from ._arguments import Amounts, Values
from ._endpoint import Endpoint
from ._http import READ_BYTES, host_and_port
from ._reservation import Reservation
from ._results import Admission, Allocation

if TYPE_CHECKING:
    from typing import Self

T = TypeVar("T")


class Node:
    """Threads and forked processes may share one. It keeps its connections open between calls."""

    def __init__(self, address: str = "127.0.0.1:7400", token: str | None = None, timeout: float = 10.0) -> None:
        """`token` is the word in the node's `set_token_file`. Only `set` and `parameters` need it."""
        self._endpoint = Endpoint(address, timeout)
        self._token = token

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._endpoint.close()

    def read(self) -> Allocation:
        return self._ask(calls.read())

    def status(self) -> dict[str, Any]:
        """The same as `mdo-node status --json`."""
        return self._ask(calls.status())

    def watch(self) -> Iterator[Allocation]:
        """Yields the present allocation, and then each new one. Raises NodeError when the node stops."""
        endpoint = self._endpoint
        with endpoint.failing_as("lost"):
            connection = self._connect(calls.WATCH_SILENCE_SECONDS)
            with endpoint.exchange(connection) as response:
                connection.sendall(calls.WATCH.encode(endpoint.address))
                while not response.is_complete:
                    response.feed(connection.recv(READ_BYTES))
                    yield from calls.new_allocations(response)
        raise endpoint.has_stopped()

    def parameters(self) -> dict[str, float | list[float]]:
        return self._ask(calls.parameters(self._token))

    def set(self, values: Values, wait: float | None = None) -> dict[str, float] | None:
        """Sets all the values or none. With `wait`, in seconds, returns the first amounts that reflect them."""
        return self._ask(calls.set_values(self._token, values, wait))

    def take(self, variable: str, n: SupportsFloat = 1, wait: float | None = None) -> Admission:
        """Takes all n tokens or none. With `wait`, it waits its turn for at most so many seconds."""
        return self._ask(calls.take(variable, n, wait))

    def take_all(self, amounts: Amounts, wait: float | None = None) -> Admission:
        """Takes from all these quotas or from none. A grant has a ticket for `settle`."""
        return self._ask(calls.take_all(amounts, wait))

    def settle(self, ticket: str | None, used: Amounts) -> None:
        """States a ticket's true cost, once. A quota that is left out costs what was taken."""
        self._ask(calls.settle(ticket, used))

    @contextmanager
    def reserve(self, amounts: Amounts, wait: float | None = None) -> Iterator[Reservation]:
        """Takes from all these quotas or raises OverQuota, and settles however the block ends."""
        reservation = Reservation(amounts, self.take_all(amounts, wait))
        try:
            yield reservation
        finally:
            with reservation._settling() as call:
                if call:
                    self._ask(call)

    def _ask(self, call: calls.Call[T]) -> T:
        """A request is never repeated, since it may have taken its tokens."""
        endpoint = self._endpoint
        with endpoint.failing_as("cannot reach"):
            connection = endpoint.idle_connection() or self._connect(endpoint.timeout)
            with endpoint.exchange(connection) as response:
                connection.settimeout(endpoint.patience(call.wait))
                connection.sendall(call.request.encode(endpoint.address))
                while not response.is_complete:
                    response.feed(connection.recv(READ_BYTES))
        return call.result(response)

    def _connect(self, timeout: float) -> socket.socket:
        connection = socket.create_connection(host_and_port(self._endpoint.address), timeout)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        return connection
