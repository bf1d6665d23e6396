"""Test hosts: network namespaces on a bridge that lives in a namespace of its own. Needs root and iproute2."""

import os
import shutil
import subprocess
from typing import Self


def available(*tools: str) -> bool:
    has_tools = all(map(shutil.which, ("ip", "unshare", *tools)))
    return has_tools and subprocess.run(["unshare", "-n", "true"], capture_output=True, check=False).returncode == 0


class Namespaces:
    def __init__(self, count: int) -> None:
        self.names = [f"mdo-{os.getpid()}-{number}" for number in [*range(count), "switch"]]
        self.switch = count
        self.hosts = [(f"10.77.0.{host + 1}", self.prefix(host)) for host in range(count)]

    def prefix(self, host: int) -> list[str]:
        return ["ip", "netns", "exec", self.names[host]]

    def run(self, host: int, *commands: str) -> None:
        for command in commands:
            subprocess.run([*self.prefix(host), *command.split()], check=True, timeout=30)

    def __enter__(self) -> Self:
        try:
            for name in self.names:
                subprocess.run(["ip", "netns", "add", name], check=True, timeout=30)
            self.run(self.switch, "ip link add lan up type bridge")
            for host, (address, _) in enumerate(self.hosts):
                self.run(
                    self.switch, f"ip link add port{host} up master lan type veth peer eth0 netns {self.names[host]}"
                )
                self.run(host, "ip link set lo up", f"ip address add {address}/24 dev eth0", "ip link set eth0 up")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for name in self.names:
            subprocess.run(["ip", "netns", "delete", name], check=False, timeout=30)
