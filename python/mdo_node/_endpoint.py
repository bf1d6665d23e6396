"""One node's address, and the connections to it that are open and idle."""

import os
import select
import socket
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from . import _arguments as arguments
from ._errors import NodeError
from ._http import Response


class Endpoint:
    """It has no lock, since a fork could copy one that is held. A deque's ends are atomic."""

    def __init__(self, address: str, timeout: float) -> None:
        self.address = arguments.text("the address", address).removeprefix("http://").rstrip("/")
        self.timeout = arguments.seconds("timeout", timeout)
        # Each with the process that opened it. A child that used its parent's would get others' answers.
        self._idle: deque[tuple[int, socket.socket]] = deque()

    def patience(self, wait: float | None) -> float:
        return min(self.timeout + (wait or 0.0), arguments.LONGEST_SECONDS)

    def close(self) -> None:
        while connection := self.idle_connection():
            connection.close()

    def idle_connection(self) -> socket.socket | None:
        while True:
            try:
                owner, connection = self._idle.pop()
            except IndexError:
                return None
            if owner == os.getpid() and not _was_closed(connection):
                return connection
            connection.close()

    @contextmanager
    def exchange(self, connection: socket.socket) -> Iterator[Response]:
        """Keeps the connection if the block fills the response. Else it hangs up, which gives up a place in a queue."""
        owner, response = os.getpid(), Response()
        try:
            yield response
        finally:
            if response.is_complete and response.leaves_connection_usable():
                self._idle.append((owner, connection))
            else:
                with connection, suppress(OSError):
                    # Closing alone tells the node nothing while a child holds a copy.
                    if owner == os.getpid():
                        connection.shutdown(socket.SHUT_RDWR)

    @contextmanager
    def failing_as(self, words: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            raise NodeError(f"{words} the node at {self.address}: {str(error) or 'timed out'}") from error

    def has_stopped(self) -> NodeError:
        return NodeError(f"the node at {self.address} has stopped")


def _was_closed(idle: socket.socket) -> bool:
    # An idle connection is readable only if the node has closed it.
    poller = select.poll()
    poller.register(idle, select.POLLIN)
    return bool(poller.poll(0))
