"""Faults in the running seven-node demo. Needs the image from scripts/image."""

import json
import shutil
import subprocess
import unittest

from lib import distance, wait_for
from lib.compose import Project, docker
from lib.namespaces import available


@unittest.skipUnless(shutil.which("docker") and docker("info").returncode == 0, "needs a Docker engine")
class Demo(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.project = Project("storage", "faults", {})
        cls.addClassCleanup(cls.project.down)
        cls.project.up()
        cls.best = cls.project.compute("solve")["allocation"]

    def setUp(self):
        self.assert_at_optimum()

    def assert_at_optimum(self):
        for service in self.project.services:
            status = self.project.await_status(service, "converged")
            self.assertLess(distance(status["allocation"], self.best), 1e-5)

    def docker(self, *words):
        done = docker(*words)
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout

    def inspect(self, service):
        return json.loads(self.docker("inspect", self.project.container(service)))[0]

    def address(self, service, network):
        return self.inspect(service)["NetworkSettings"]["Networks"][f"{self.project.name}_{network}"]["IPAddress"]

    def test_a_killed_inner_node_returns(self):
        self.docker("kill", self.project.container("n2"))
        self.assertIn("n2", self.project.await_status("n4", "holding")["missing"])
        self.docker("start", self.project.container("n2"))
        self.assert_at_optimum()

    def test_a_disconnected_network_heals(self):
        network, container = f"{self.project.name}_n1_n3", self.project.container("n3")
        self.docker("network", "disconnect", network, container)
        self.project.await_status("n6", "holding")
        self.docker("network", "connect", "--alias", "n3", network, container)
        self.assert_at_optimum()

    def test_a_container_recreated_at_a_new_address_is_found(self):
        old, container = self.address("n5", "n2_n5"), self.project.container("n5")
        self.docker("stop", container)
        self.assertEqual(self.inspect("n5")["State"]["ExitCode"], 0)
        self.docker("rm", container)
        self.project.await_status("n2", "holding")
        # Another container takes the lowest free addresses, and waits there for its input.
        run = ("run", "-di", "--no-healthcheck", f"--network={self.project.name}_n2_n5", self.project.image)
        squatter = self.docker(*run, "solve", "/dev/stdin").strip()
        self.addCleanup(self.docker, "rm", "--force", squatter)
        self.project.compose("up", "--detach", "--no-deps", "n5")
        self.assertNotEqual(self.address("n5", "n2_n5"), old)
        self.assert_at_optimum()

    def test_a_node_that_has_left_stays_away_until_it_is_started(self):
        container = self.project.container("n7")
        self.docker("exec", container, "/mdo-node", "leave", "-c", "/config/node.toml")
        wait_for("n7 to exit", lambda: self.inspect("n7")["State"]["Status"] == "exited", pause=0.2)
        self.assertEqual(self.inspect("n7")["RestartCount"], 0)
        self.docker("start", container)
        # Until it has joined, the others are rightly converged without it.
        self.project.await_status("n7", "converged")
        self.assert_at_optimum()

    def test_containers_become_healthy(self):
        wait_for("a healthy n7", lambda: self.inspect("n7")["State"]["Health"]["Status"] == "healthy", pause=0.5)
        self.assertEqual(self.inspect("n7")["Config"]["User"], "65532:65532")

    @unittest.skipUnless(available("nsenter", "ping"), "needs root and ping")
    def test_a_leaf_reaches_only_its_neighbour(self):
        ping = ["nsenter", "-n", "-t", str(self.inspect("n4")["State"]["Pid"]), "ping", "-c1", "-W1"]
        for service, network in [("n2", "n2_n4"), ("n5", "n2_n5"), ("n1", "n1_n2"), ("n7", "n3_n7")]:
            done = subprocess.run([*ping, self.address(service, network)], capture_output=True, check=False)
            self.assertEqual(done.returncode == 0, service == "n2", service)
