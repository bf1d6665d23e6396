"""The Debian package that `scripts/package` has built."""

import configparser
import platform
import shutil
import subprocess
import unittest
from pathlib import Path

from lib import ROOT, SCENARIOS
from lib.daemons import Daemons
from lib.namespaces import available

ARCHITECTURE = {"x86_64": "amd64", "aarch64": "arm64"}.get(platform.machine(), "*")
PACKAGES = sorted(ROOT.glob(f"target/mdo-node_*_{ARCHITECTURE}.deb"))
# The maintainer's line stands in the control file and in the changelog.
WANT_OF_AN_ADDRESS = {"malformed-contact", "bogus-mail-host-in-debian-changelog"}
HAS_MYHOSTNAME = any(Path("/usr/lib").glob("*/libnss_myhostname.so.2"))


@unittest.skipUnless(PACKAGES, "needs the package")
class Package(unittest.TestCase):
    @unittest.skipUnless(shutil.which("lintian"), "needs lintian")
    def test_lintian_misses_only_an_address(self):
        report = subprocess.run(["lintian", "--allow-root", PACKAGES[-1]], capture_output=True, text=True, check=False)
        self.assertIn(report.returncode, (0, 2), report.stderr)
        errors = {line.split()[2] for line in report.stdout.splitlines() if line.startswith("E:")}
        self.assertEqual(errors - WANT_OF_AN_ADDRESS, set())

    @unittest.skipUnless(available() and HAS_MYHOSTNAME, "needs root and libnss-myhostname")
    def test_it_resolves_a_neighbour_through_a_module_of_the_host(self):
        with Daemons((SCENARIOS / "bandwidth.toml").read_text()) as daemons:
            subprocess.run(["dpkg-deb", "--extract", PACKAGES[-1], daemons.folder / "root"], check=True)
            # Only that module knows the names under .localhost.
            switch = daemons.folder / "nsswitch.conf"
            switch.write_text("hosts: myhostname\n")
            script = f'mount --bind {switch} /etc/nsswitch.conf && exec "$@"'
            for name in daemons.names:
                file = daemons.file(name)
                file.write_text(file.read_text().replace('address = "127.0.0.1', 'address = "peer.localhost'))
                daemons.binaries[name] = str(daemons.folder / "root/usr/bin/mdo-node")
                daemons.prefixes[name] = ["unshare", "-m", "sh", "-c", script, "-"]
            daemons.start()
            daemons.await_status("converged")

    def test_systemd_never_gives_the_service_up(self):
        unit = configparser.ConfigParser(strict=False, interpolation=None)
        unit.read(ROOT / "deploy/mdo-node.service")
        self.assertEqual(unit["Unit"]["StartLimitIntervalSec"], "0")
        self.assertEqual(unit["Service"]["Restart"], "on-failure")
        self.assertNotIn("RestartPreventExitStatus", unit["Service"])
