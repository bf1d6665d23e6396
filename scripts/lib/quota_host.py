"""A real daemon on loopback that is a whole fleet, for the tests of its clients."""

import secrets
import socket
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from mdo_node import Node, NodeError

from . import wait_for
from .daemons import BINARY

READY_SECONDS = 20
# A take of so little shows that the quota serves, and leaves it as good as full.
CRUMB = 1e-9


def free_port() -> int:
    """For both TCP and UDP."""
    while True:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp, suppress(OSError):
            tcp.bind(("127.0.0.1", 0))
            udp.bind(tcp.getsockname())
            return int(tcp.getsockname()[1])


class QuotaHost:
    """Each quota starts full. The daemon runs until `stack` closes."""

    def __init__(self, stack: ExitStack, **limits: str) -> None:
        self.address = f"127.0.0.1:{free_port()}"
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mdo-")))
        (folder / "secret").touch(0o600)
        (folder / "secret").write_text(secrets.token_hex())
        text = f"listen = '{self.address}'\n[fleet]\nsecret_file = 'secret'\nhosts = ['{self.address}']\n"
        for name, limit in limits.items():
            text += f"[[quota]]\nname = '{name}'\nlimit = '{limit}'\nstarts_full = true\n"
        (folder / "node.toml").write_text(text)
        with (folder / "log").open("wb") as log:
            self.process = subprocess.Popen([BINARY, "run", "--config", folder / "node.toml"], stderr=log)
        stack.callback(self.kill)

        def serves() -> bool:
            if self.process.poll() is not None:
                raise RuntimeError(f"the daemon ended: {(folder / 'log').read_text()}")
            with suppress(NodeError), Node(self.address) as node:
                return all(node.take(name, CRUMB) for name in limits)
            return False

        wait_for("the quotas", serves, READY_SECONDS)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
