"""A fleet on loopback that shares quotas, and how a client takes from it."""

import asyncio
import http.client
import re
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from .. import wait_for
from ..daemons import DEADLINE, free_ports
from ..fleet import Fleet
from .loads import HOSTS, Load

# A new fleet's buckets are empty. They fill in a second, once the first solve has given out the shares.
FILLING_SECONDS = 3
VERDICTS = {b"200": True, b"429": False}
BODY_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)


class QuotaFleet:
    def __init__(self, fleet: Fleet, ports: range) -> None:
        self.fleet, self.ports = fleet, ports

    def port(self, host: int) -> int:
        return self.ports[host]

    def encode(self, load: Load, tokens: int) -> bytes:
        return f"POST /take/{load.quota}?n={tokens} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 0\r\n\r\n".encode()

    async def read_verdict(self, reader: asyncio.StreamReader) -> bool:
        head = await reader.readuntil(b"\r\n\r\n")
        if length := BODY_LENGTH.search(head):
            await reader.readexactly(int(length[1]))
        return VERDICTS[head.split(maxsplit=2)[1]]

    def kill_one(self) -> None:
        # `Fleet.kill` would hold up the client while it waits and tidies.
        self.fleet.processes["h0"].kill()


def is_ready(port: int) -> bool:
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE)) as link:
        try:
            link.request("GET", "/readyz")
            return link.getresponse().status == 200
        except ConnectionError:
            return False


@contextmanager
def running(limits: dict[str, int], milliseconds: int = 0, hosts: int = HOSTS) -> Iterator[QuotaFleet]:
    """Hosts that are so far apart, one way, with full buckets. `limits` are each quota's tokens a second."""
    text = "".join(f"[[quota]]\nname = '{name}'\nlimit = '{limit}/s'\n" for name, limit in limits.items())
    if milliseconds:
        text += f"[impair]\nlatency = '{milliseconds}ms'\n"
    first = free_ports(hosts)
    ports = range(first, first + hosts)
    addresses = [f"127.0.0.1:{port}" for port in ports]
    with Fleet(text, addresses) as fleet:
        for number, address in enumerate(addresses):
            fleet.start(f"h{number}", MDO_LISTEN=address)
        wait_for("the fleet to be ready", lambda: all(map(is_ready, ports)))
        time.sleep(FILLING_SECONDS)
        yield QuotaFleet(fleet, ports)
