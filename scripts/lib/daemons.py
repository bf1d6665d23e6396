"""Real daemons, started from `init`'s files in a temporary folder."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
import threading
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from . import ROOT, Json, wait_for

BINARY = os.path.abspath(os.environ.get("MDO_BINARY", ROOT / "target/dist/mdo-node"))
# Short enough to see the amounts between one node's write and the next.
SAMPLE_SECONDS = 0.001
DEADLINE = 300


def mdo(*words: str | Path) -> Json:
    done = subprocess.run([BINARY, *words, "--json"], capture_output=True, text=True, timeout=DEADLINE, check=False)
    if done.returncode != 0:
        raise RuntimeError(f"mdo-node {words[0]} failed: {done.stderr}{done.stdout[:400]}")
    return dict(json.loads(done.stdout))


def free_ports(count: int) -> int:
    def is_free(port: int) -> bool:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                return False
        return True

    return next(base for base in range(9000, 10000, count) if all(map(is_free, range(base, base + count))))


class Daemons:
    """`hosts` gives each node's address and the words that run a command there. Without it, all are on loopback."""

    def __init__(self, scenario: str, hosts: list[tuple[str, list[str]]] | None = None) -> None:
        self.names: list[str] = [node["name"] for node in tomllib.loads(scenario)["node"]]
        self.folder = Path(tempfile.mkdtemp(prefix="mdo-"))
        self.scenario = self.folder / "scenario.toml"
        self.scenario.write_text(scenario)
        self.prefixes = {name: host[1] for name, host in zip(self.names, hosts or [], strict=False)}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        # For the nodes that run another release.
        self.binaries: dict[str, str] = {}
        places = ["--addresses", ",".join(host[0] for host in hosts)] if hosts else []
        mdo(
            "init",
            self.scenario,
            "--out",
            self.folder / "nodes",
            "--base-port",
            str(free_ports(len(self.names))),
            *places,
        )
        # `init` respells a name that a folder cannot have.
        self.files = {tomllib.loads(file.read_text())["name"]: file for file in self.folder.glob("nodes/*/node.toml")}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for name in list(self.processes):
            self.kill(name)
        shutil.rmtree(self.folder)

    def file(self, name: str) -> Path:
        return self.files[name]

    def command(self, name: str, *flags: str) -> list[str]:
        binary = self.binaries.get(name, BINARY)
        return [*self.prefixes.get(name, []), binary, "run", "--config", str(self.file(name)), *flags]

    def start(self, *names: str) -> None:
        for name in names or self.names:
            with self.file(name).with_name("log").open("ab") as log:
                self.processes[name] = subprocess.Popen(self.command(name), stderr=log)

    def stop(self, name: str) -> None:
        self.processes[name].terminate()
        self.processes[name].wait(DEADLINE)
        del self.processes[name]

    def kill(self, name: str) -> None:
        process = self.processes.pop(name)
        process.kill()
        process.wait(DEADLINE)

    def change(self, name: str, old: str, new: str) -> None:
        self.file(name).write_text(self.file(name).read_text().replace(old, new))
        mdo("reload", "--config", self.file(name))

    def status(self, name: str) -> Json:
        try:
            return mdo("status", "--config", self.file(name))
        except RuntimeError:
            return {}

    def await_status(self, wanted: str, *names: str) -> None:
        everyone = names or self.names
        wait_for(f"{everyone} to be {wanted}", lambda: all(self.status(n).get("status") == wanted for n in everyone))

    @contextmanager
    def watch_totals(self) -> Iterator[list[float]]:
        """Samples the sum of the published amounts until the block ends."""
        totals: list[float] = []
        done = threading.Event()

        def watch() -> None:
            while not done.wait(SAMPLE_SECONDS):
                totals.append(sum(self.published().values()))

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield totals
        finally:
            done.set()
            watcher.join()

    def published(self) -> dict[str, float]:
        """All output files at one instant: they are read until two readings agree."""

        def read() -> dict[str, float]:
            files = self.folder.glob("nodes/*/node.state/allocation.json")
            return {key: value for file in files for key, value in json.loads(file.read_text())["allocation"].items()}

        while (first := read()) != read():
            pass
        return first

    def resident_megabytes(self, name: str, field: str = "VmRSS") -> float:
        status = Path(f"/proc/{self.processes[name].pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6

    def cpu_seconds(self, name: str) -> float:
        tasks = Path(f"/proc/{self.processes[name].pid}/task").glob("*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9
