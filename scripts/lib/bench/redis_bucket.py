"""The usual shared limit: a token bucket in a Lua script, on one Redis server that all hosts ask."""

import asyncio
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .. import wait_for
from ..daemons import DEADLINE
from .loads import Load

# It goes by the server's clock, and a new bucket is full. The arguments are the limit and the tokens.
SCRIPT = """
local limit, wanted = tonumber(ARGV[1]), tonumber(ARGV[2])
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
local bucket = redis.call('HMGET', KEYS[1], 'level', 'filled')
local level = math.min((bucket[1] or limit) + (now - (bucket[2] or now)) * limit, limit)
if level < wanted then return 0 end
redis.call('HSET', KEYS[1], 'level', level - wanted, 'filled', now)
return 1
"""
VERDICTS = {b":1\r\n": True, b":0\r\n": False}


def command(*words: str | int) -> bytes:
    return (f"*{len(words)}\r\n" + "".join(f"${len(str(word))}\r\n{word}\r\n" for word in words)).encode()


class RedisBucket:
    def __init__(self, server: subprocess.Popen[bytes], port: int) -> None:
        self.server, self.shared_port = server, port
        self.digest = wait_for("Redis", self.load_script)

    def load_script(self) -> str | None:
        try:
            with socket.create_connection(("127.0.0.1", self.shared_port), DEADLINE) as link:
                link.sendall(command("SCRIPT", "LOAD", SCRIPT))
                with link.makefile() as answer:
                    return answer.readline().strip() if answer.readline().startswith("$") else None
        except ConnectionError:
            return None

    def port(self, host: int) -> int:
        return self.shared_port

    def encode(self, load: Load, tokens: int) -> bytes:
        return command("EVALSHA", self.digest, 1, load.quota, load.limit, tokens)

    async def read_verdict(self, reader: asyncio.StreamReader) -> bool:
        return VERDICTS[await reader.readuntil(b"\r\n")]

    def kill_one(self) -> None:
        self.server.kill()


@contextmanager
def running(milliseconds: int) -> Iterator[RedisBucket]:
    """A server that is so far from the hosts, one way. It has no replica and writes nothing to disk."""

    def start(*words: str | Path) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(words, stdout=subprocess.DEVNULL)
        stack.callback(process.wait, DEADLINE)
        stack.callback(process.kill)
        return process

    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        port, relay_port = one.getsockname()[1], other.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="mdo-redis-") as folder, ExitStack() as stack:
        server = start("redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", "", "--dir", folder)
        if milliseconds:
            relay = Path(__file__).with_name("relay.py")
            start(sys.executable, relay, str(relay_port), str(port), str(milliseconds / 1000))
        yield RedisBucket(server, relay_port if milliseconds else port)
