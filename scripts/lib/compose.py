"""A copy of one of the committed Compose projects, and its containers."""

import json
import os
import secrets
import shutil
import subprocess

from . import ROOT, SCENARIOS, Json, wait_for

DEADLINE = 300
# The projects in deploy/compose: those that `init` wrote from a scenario, and those that have one file for all.
DEMOS = {"bandwidth": "bandwidth.toml", "storage": "storage.toml"}
FLEETS = ("quota", "fleet")


def docker(*words: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        ["docker", *words], input=stdin, capture_output=True, text=True, timeout=DEADLINE, check=False
    )


class Project:
    """It runs from a copy, so that editing a node's file leaves the checkout clean."""

    def __init__(self, scenario: str, label: str, environment: dict[str, str]) -> None:
        self.scenario = scenario
        self.name = f"mdo-{label}"
        self.folder = ROOT / "target/demo" / self.name
        self.environment = {**os.environ, **environment}
        self.image = self.environment.get("MDO_IMAGE", "mdo-node:local")
        tool = ["docker", "compose"] if docker("compose", "version").returncode == 0 else ["docker-compose"]
        self.command = [*tool, "-p", self.name, "-f", str(self.folder / "compose.yaml")]
        self.source = ROOT / "deploy/compose" / scenario
        self.services = sorted(path.parent.name for path in self.source.glob("*/node.toml"))

    def compose(self, *words: str) -> str:
        done = subprocess.run(
            [*self.command, *words], env=self.environment, capture_output=True, text=True, timeout=DEADLINE, check=False
        )
        if done.returncode != 0:
            raise RuntimeError(f"compose {words[0]} failed:\n{done.stderr}")
        return done.stdout

    def copy(self) -> None:
        self.down()
        shutil.copytree(self.source, self.folder)
        if self.scenario in FLEETS:
            (self.folder / "secret").write_text(secrets.token_hex() + "\n")
        # The containers' user is not the host's.
        for path in self.folder.rglob("*"):
            path.chmod(0o755 if path.is_dir() else 0o644)
        (self.folder / ".env").write_text(
            "".join(f"{key}={value}\n" for key, value in self.environment.items() if key.startswith("MDO_"))
        )

    def up(self) -> None:
        self.copy()
        self.compose("up", "--detach")

    def down(self) -> None:
        if (self.folder / "compose.yaml").exists():
            self.compose("down", "--volumes", "--remove-orphans")
        shutil.rmtree(self.folder, ignore_errors=True)

    def filters(self, service: str) -> list[str]:
        labels = (f"project={self.name}", f"service={service}")
        return [f"--filter=label=com.docker.compose.{label}" for label in labels]

    def container(self, service: str) -> str:
        return docker("ps", "-aq", *self.filters(service)).stdout.strip()

    def running(self, service: str) -> list[str]:
        return docker("ps", "-q", *self.filters(service)).stdout.split()

    def address(self, service: str) -> str:
        """Where this host reaches the HTTP port of a service that publishes it."""
        return docker("port", self.running(service)[0], "7400/tcp").stdout.split()[0]

    def status(self, service: str) -> Json:
        asked = docker("exec", self.container(service), "/mdo-node", "status", "--json", "-c", "/config/node.toml")
        return dict(json.loads(asked.stdout or "{}"))

    def await_status(self, service: str, *wanted: str, seconds: float = 60) -> Json:
        def probe() -> Json | None:
            status = self.status(service)
            return status if status.get("status") in wanted else None

        return wait_for(f"{service} to be {' or '.join(wanted)}", probe, seconds, pause=0.2)

    def compute(self, command: str, *flags: str) -> Json:
        """Runs `solve` or `simulate` on the scenario, in the image."""
        text = (SCENARIOS / DEMOS[self.scenario]).read_text()
        run = ("run", "--rm", "-i", "--network=none", "--no-healthcheck", self.image)
        done = docker(*run, command, "/dev/stdin", "--json", *flags, stdin=text)
        if done.returncode != 0:
            raise RuntimeError(f"{command} failed:\n{done.stderr}{done.stdout}")
        return dict(json.loads(done.stdout))
