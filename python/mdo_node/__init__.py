"""A client for the HTTP routes of one mdo-node daemon. It needs only the standard library.

with Node("127.0.0.1:7400") as node:
    if node.take("rate"):
        call_the_api()
"""

from __future__ import annotations

import http.client
import json
import select
import threading
import urllib.parse
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from typing import Self

__all__ = ["Admission", "Allocation", "Node", "NodeError", "Refused"]

# The daemon sends something at least every 5 s while it is watched.
WATCH_SILENCE_SECONDS = 15.0


class NodeError(Exception):
    """The node cannot be reached, or could not do what was asked."""


class Refused(NodeError):
    """The node found the request wrong, and changed nothing."""


@dataclass(frozen=True)
class Allocation:
    name: str
    amounts: Mapping[str, float]
    published_at: float | None
    """When it last changed, in seconds since 1970; None while the node has no share."""

    def amount(self, variable: str) -> float:
        """Zero for a variable that is not published."""
        return self.amounts.get(variable, 0.0)


@dataclass(frozen=True)
class Admission:
    """True if the tokens were granted."""

    granted: bool
    retry_after: float = 0.0

    def __bool__(self) -> bool:
        return self.granted


def _allocation(body: Mapping[str, Any]) -> Allocation:
    return Allocation(body["name"], body["allocation"], body["published_at"])


def _check(response: http.client.HTTPResponse, body: bytes) -> None:
    if response.status != http.HTTPStatus.OK:
        kind = Refused if response.status < http.HTTPStatus.INTERNAL_SERVER_ERROR else NodeError
        raise kind(body.decode(errors="replace").strip() or f"HTTP status {response.status}")


class Node:
    """Threads may share one. It keeps its connections open between calls."""

    def __init__(self, address: str = "127.0.0.1:7400", token: str | None = None, timeout: float = 10.0) -> None:
        """`token` is the word in the node's `set_token_file`. Only `set` and `parameters` need it."""
        self._address = address.removeprefix("http://").rstrip("/")
        self._credentials = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self._timeout = timeout
        self._idle: list[http.client.HTTPConnection] = []
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().close()

    def read(self) -> Allocation:
        return _allocation(self._ask("GET", "/allocation"))

    def status(self) -> dict[str, Any]:
        """The same as `mdo-node status --json`."""
        return self._ask("GET", "/status")

    def watch(self) -> Iterator[Allocation]:
        """Yields the present allocation, and then each new one. Raises NodeError when the node stops."""
        connection = http.client.HTTPConnection(self._address, timeout=WATCH_SILENCE_SECONDS)
        try:
            connection.request("GET", "/watch")
            response = connection.getresponse()
            if response.status != http.HTTPStatus.OK:
                _check(response, response.read())
            for line in response:
                if line.startswith(b"data:") and line.endswith(b"\n"):
                    yield _allocation(json.loads(line.removeprefix(b"data:")))
        except (OSError, http.client.HTTPException) as error:
            raise NodeError(f"lost the node at {self._address}: {error}") from error
        finally:
            connection.close()
        raise NodeError(f"the node at {self._address} has stopped")

    def parameters(self) -> dict[str, float | list[float]]:
        return dict(self._ask("GET", "/parameters", headers=self._credentials)["parameters"])

    def set(self, values: Mapping[str, float | Sequence[float]], wait: float | None = None) -> dict[str, float] | None:
        """Sets all the values or none. With `wait`, in seconds, returns the first amounts that reflect them."""
        path = "/parameters" if wait is None else f"/parameters?wait={round(wait * 1000)}ms"
        numbers = {
            name: [float(number) for number in value] if isinstance(value, Sequence) else float(value)
            for name, value in values.items()
        }
        answer = self._ask("POST", path, json.dumps(numbers).encode(), self._credentials, wait or 0.0)
        return None if wait is None else dict(answer["allocation"])

    def take(self, variable: str, n: float = 1) -> Admission:
        """Takes all n tokens or none, and never waits for them."""
        path = f"/take/{urllib.parse.quote(variable, safe='')}?{urllib.parse.urlencode({'n': n})}"
        response, body = self._exchange("POST", path)
        if response.status == http.HTTPStatus.TOO_MANY_REQUESTS:
            return Admission(False, float(response.headers["Retry-After"]))
        _check(response, body)
        return Admission(True)

    def _ask(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        wait: float = 0.0,
    ) -> dict[str, Any]:
        response, answer = self._exchange(method, path, body, headers, wait)
        _check(response, answer)
        return dict(json.loads(answer))

    def _exchange(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        wait: float = 0.0,
    ) -> tuple[http.client.HTTPResponse, bytes]:
        """A request is never repeated, since it may have taken its tokens."""
        connection = self._connection()
        try:
            if connection.sock is None:
                connection.connect()
            connection.sock.settimeout(self._timeout + wait)
            connection.request(method, path, body, dict(headers or {}))
            response = connection.getresponse()
            answer = response.read()
        except (OSError, http.client.HTTPException) as error:
            connection.close()
            raise NodeError(f"cannot reach the node at {self._address}: {error}") from error
        with self._lock:
            self._idle.append(connection)
        return response, answer

    def _connection(self) -> http.client.HTTPConnection:
        with self._lock:
            idle = self._idle.pop() if self._idle else None
        if idle is None:
            return http.client.HTTPConnection(self._address, timeout=self._timeout)
        if idle.sock is not None:
            # An idle connection is readable only if the node has closed it.
            poller = select.poll()
            poller.register(idle.sock, select.POLLIN)
            if poller.poll(0):
                idle.close()
        return idle
