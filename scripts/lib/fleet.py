"""Real daemons that share one fleet's file, in a temporary folder."""

import json
import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Self

from . import Json, wait_for
from .daemons import BINARY, DEADLINE

POOL = 600
EVEN_SHARES = "maximize = 'log(rate)'\npools = [{ name = 'api', uses = 'rate' }]\n"
TOLERANCE = 0.01


class Fleet:
    """`text` is the file's top level, and `hosts` the list."""

    def __init__(self, text: str, hosts: list[str]) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="mdo-"))
        self.file = self.folder / "node.toml"
        self.file.write_text(
            f"{text}\n[fleet]\nsecret_file = 'secret'\nhosts = {hosts}\nprovides = {{ api = {POOL} }}\n"
        )
        (self.folder / "secret").touch(0o600)
        (self.folder / "secret").write_text(secrets.token_hex())
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for name in list(self.processes):
            self.kill(name)
        shutil.rmtree(self.folder)

    def environment(self, name: str) -> dict[str, str]:
        return {**os.environ, "MDO_NAME": name, "MDO_STATE_DIR": str(self.folder / name)}

    def start(self, name: str, prefix: list[str] | None = None, **variables: str) -> None:
        command = [*(prefix or []), BINARY, "run", "--config", str(self.file)]
        with (self.folder / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(command, stderr=log, env=self.environment(name) | variables)

    def kill(self, name: str) -> None:
        process = self.processes.pop(name)
        process.kill()
        process.wait(DEADLINE)
        shutil.rmtree(self.folder / name, ignore_errors=True)

    def status(self, name: str) -> Json:
        command = [BINARY, "status", "--json", "--config", str(self.file)]
        done = subprocess.run(command, env=self.environment(name), capture_output=True, timeout=DEADLINE, check=False)
        return dict(json.loads(done.stdout or "{}"))

    def shares(self) -> dict[str, float]:
        """All output files at one instant: they are read until two readings agree."""

        def share(name: str) -> float:
            try:
                output = (self.folder / name / "allocation.json").read_text()
            except FileNotFoundError:
                return 0.0
            return float(json.loads(output)["allocation"].get("rate", 0))

        def read() -> dict[str, float]:
            return {name: share(name) for name in list(self.processes)}

        while (first := read()) != read():
            pass
        return first

    def await_even_shares(self, *names: str) -> None:
        """Until these have the whole pool, and the others nothing."""
        holders = names or tuple(self.processes)

        def is_even() -> bool:
            due = dict.fromkeys(holders, POOL / len(holders))
            return all(abs(share - due.get(name, 0)) < TOLERANCE for name, share in self.shares().items())

        wait_for(f"even shares at {holders}", is_even)
