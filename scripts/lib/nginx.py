"""Real nginx servers beside real nodes, under wrk. Each host is a network namespace."""

import shutil
import subprocess
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from . import ROOT, SCENARIOS, wait_for
from .daemons import DEADLINE, Daemons
from .namespaces import Namespaces, available

POOL = 600
# Far above the pool, and it leaves the nodes some of the processors.
WRK = ["wrk", "--threads=1", "--connections=2", f"--duration={DEADLINE}s"]


def is_available() -> bool:
    return available("nginx", "wrk")


@contextmanager
def running(command: list[str]) -> Iterator[None]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


@contextmanager
def nginx(prefix: list[str], http: str) -> Iterator[Path]:
    """Runs one worker with this `http` block, in which FOLDER stands for the folder that it yields."""
    with tempfile.TemporaryDirectory(prefix="mdo-nginx-") as name:
        folder = Path(name)
        main = f"daemon off; master_process off; pid {folder}/pid; error_log {folder}/errors crit; events {{}}"
        (folder / "conf").write_text(f"{main}\nhttp {{ access_log off;\n{http.replace('FOLDER', name)}\n}}")
        with running([*prefix, shutil.which("nginx") or "nginx", "-c", str(folder / "conf")]):
            wait_for("nginx", (folder / "pid").exists)
            yield folder


class Gateways:
    """The manual's three gateways, with its nginx.conf. The API behind each logs the time of every request."""

    def __init__(self, stack: ExitStack) -> None:
        self.network = stack.enter_context(Namespaces(3))
        self.daemons = stack.enter_context(Daemons((SCENARIOS / "gateways.toml").read_text(), self.network.hosts))
        self.daemons.start()
        self.daemons.await_status("converged")
        self.logs = {
            name: stack.enter_context(nginx(self.daemons.prefixes[name], self.configuration(name))) / "api"
            for name in self.daemons.names
        }

    def configuration(self, name: str) -> str:
        port = tomllib.loads(self.daemons.file(name).read_text())["listen"].split(":")[1]
        example = (ROOT / "deploy/examples/nginx.conf").read_text()
        api = "log_format time $msec; server { listen 127.0.0.1:9000; access_log FOLDER/api time; return 200; }"
        # The node's own port may be the API's.
        text = (example + api).replace(":9000", ":8081")
        return text.replace(":7400", f":{port}").replace("rate_a", f"rate_{name}")

    @contextmanager
    def load(self, *names: str) -> Iterator[None]:
        with ExitStack() as stack:
            for name in names:
                stack.enter_context(running([*self.daemons.prefixes[name], *WRK, "http://127.0.0.1:8080/"]))
            yield

    def admitted(self, start: float, end: float, *names: str) -> int:
        """Requests that reached the API between these times of day."""
        logs = (self.logs[name].read_text().split() for name in names or self.logs)
        return sum(start <= float(time) < end for log in logs for time in log)

    def cut_off(self, name: str) -> None:
        self.network.run(self.network.switch, f"ip link set port{self.daemons.names.index(name)} down")
