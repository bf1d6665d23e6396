"""HTTP/1.1 as bytes in and bytes out, so that the blocking and the asyncio form share it."""

import urllib.parse
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import TypeVar

T = TypeVar("T")
# Yields whenever it needs more bytes.
Parsing = Generator[None, None, T]

DEFAULT_PORT = 80
READ_BYTES = 1 << 16
LONGEST_LINE = 1 << 16
END_OF_LINE = b"\r\n"


def host_and_port(address: str) -> tuple[str, int]:
    parts = urllib.parse.urlsplit(f"//{address}")
    if not parts.hostname or parts.netloc != address or " " in address:
        raise ValueError("write the address as HOST:PORT")
    return parts.hostname, DEFAULT_PORT if parts.port is None else parts.port


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    body: bytes = b""
    headers: Mapping[str, str] = field(default_factory=dict)

    def encode(self, address: str) -> bytes:
        headers = {"Host": address, "Content-Length": len(self.body), **self.headers}
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        return f"{self.method} {self.path} HTTP/1.1\r\n{lines}\r\n".encode() + self.body


class Response:
    """Fills as it is fed. `body` grows as its bytes come, and a reader of a stream may take from it."""

    def __init__(self) -> None:
        self.status = 0
        self.headers: dict[str, str] = {}
        self.body = bytearray()
        self.is_complete = False
        self._unread = bytearray()
        self._has_ended = False
        self._parsing = self._parse()

    def feed(self, data: bytes) -> None:
        """No data is the connection's end. Raises ValueError for what is not HTTP."""
        self._unread += data
        self._has_ended = not data
        next(self._parsing, None)
        if self._has_ended and not self.is_complete:
            raise ConnectionError("it closed the connection")

    def leaves_connection_usable(self) -> bool:
        return not (self._has_ended or self._unread or self.headers.get("connection", "").lower() == "close")

    def _parse(self) -> Parsing[None]:
        version, _, rest = (yield from self._line()).partition(" ")
        if not version.startswith("HTTP/1."):
            raise ValueError("its answer is not HTTP")
        self.status = int(rest.partition(" ")[0])
        self.headers = yield from self._fields()
        if version == "HTTP/1.0":
            self.headers["connection"] = "close"
        if self.headers.get("transfer-encoding", "").lower() == "chunked":
            while size := int((yield from self._line()).partition(";")[0], 16):
                yield from self._copy(size)
                yield from self._line()
            yield from self._fields()
        elif "content-length" in self.headers:
            yield from self._copy(int(self.headers["content-length"]))
        elif self.status != HTTPStatus.NO_CONTENT:
            while not self._has_ended:
                self._move(len(self._unread))
                yield
        self.is_complete = True

    def _line(self) -> Parsing[str]:
        while END_OF_LINE not in self._unread:
            if len(self._unread) > LONGEST_LINE:
                raise ValueError("its answer is not HTTP")
            yield
        line, _, self._unread = self._unread.partition(END_OF_LINE)
        return line.decode("latin-1")

    def _fields(self) -> Parsing[dict[str, str]]:
        fields = {}
        while line := (yield from self._line()):
            name, _, value = line.partition(":")
            fields[name.lower()] = value.strip()
        return fields

    def _copy(self, size: int) -> Parsing[None]:
        if size < 0:
            raise ValueError("its answer has a negative length")
        while size := size - self._move(size):
            yield

    def _move(self, most: int) -> int:
        part = self._unread[:most]
        del self._unread[:most]
        self.body += part
        return len(part)
