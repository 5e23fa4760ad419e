"""Build the real Dockerfile and run its image, with no Docker engine: `make image`.

It needs root, and Debian's `buildah` and `mmdebstrap`. A minimal Debian 12 with Python stands in
for the base image, and wheels that are fetched beforehand stand in for the package index.
"""

import json
import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from anmf.client import Client
from tests.api.scenes import clutter, tone
from tests.deploy.stack import ROOT
from tests.support.server import Server

BASE = "docker.io/library/python:3.11-slim-bookworm"
COMPILING = "compiling the kernels"


class Buildah:
    """With all that it stores in `folder`."""

    def __init__(self, folder):
        self.folder = folder
        self.command = ["buildah", "--storage-driver", "vfs"]
        self.command += ["--root", str(folder / "storage"), "--runroot", str(folder / "run")]
        # Its default limits are more than a process may ask for inside another container.
        limits = {"nofile": resource.RLIMIT_NOFILE, "nproc": resource.RLIMIT_NPROC}
        most = {name: min(resource.getrlimit(n)[1] % 2**64, 4096) for name, n in limits.items()}
        own = [f'"{name}={limit}:{limit}"' for name, limit in most.items()]
        settings = folder / "containers.conf"
        settings.write_text(f"[containers]\ndefault_ulimits = [{', '.join(own)}]\n")
        self.env = {
            "PATH": os.environ["PATH"],
            "BUILDAH_ISOLATION": "chroot",
            "CONTAINERS_CONF": str(settings),
        }

    def __call__(self, *arguments):
        command = [*self.command, *map(str, arguments)]
        return subprocess.check_output(command, env=self.env, text=True).strip()


def make_base(buildah):
    root, wheels = buildah.folder / "base.tar", buildah.folder / "wheels"
    packages = "--include=python3,python3-venv,python-is-python3,libstdc++6"
    subprocess.run(
        ["mmdebstrap", "--quiet", "--variant=apt", packages, "bookworm", root], check=True
    )
    # Debian's 3.11 is old enough for redis to want async-timeout.
    wanted = [f"{ROOT}[redis]", "hatchling", "async-timeout"]
    only = ["--python-version", "3.11", "--only-binary", ":all:"]
    fetch = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", wheels, *only, *wanted]
    subprocess.run(fetch, check=True)
    (settings := buildah.folder / "pip.conf").write_text(
        "[global]\nno-index = 1\nfind-links = /wheels\n"
    )
    base = buildah("from", "scratch")
    for source, target in (root, "/"), (wheels, "/wheels"), (settings, "/etc/pip.conf"):
        buildah("add", base, source, target)
    buildah("config", "--env", "PATH=/usr/local/bin:/usr/bin:/bin", base)
    buildah("commit", "--quiet", "--rm", base, BASE)


class Container(Server):
    """The image's own command, on loopback."""

    def __init__(self, buildah, name, *options, port=None):
        super().__init__(buildah.folder / "logs", port=port)
        self.image = json.loads(buildah("inspect", "--type", "image", "anmf"))["Docker"]["config"]
        chosen = ["--env", "ANMF_HOST=127.0.0.1", "--env", f"ANMF_PORT={self.port}", *options]
        self._run = [*buildah.command, "run", *chosen, name, "--"]
        self.command, self.env = (
            self._run + self.image["Entrypoint"] + self.image["Cmd"],
            buildah.env,
        )

    def is_healthy(self):
        _, *check = self.image["Healthcheck"]["Test"]
        return not subprocess.run(self._run + check, env=self.env, capture_output=True).returncode

    def service_pid(self):
        """The last of Buildah's descendants."""
        pid = self.process.pid
        while children := " ".join(
            path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")
        ).split():
            pid = int(children[0])
        return pid

    def terminate(self):
        os.kill(self.service_pid(), signal.SIGTERM)
        return self.process.wait(30)

    def kill(self):
        if self.process and self.process.poll() is None:
            os.kill(self.service_pid(), signal.SIGKILL)
            self.process.wait(30)

    def detects(self):
        with Client(self.url) as client:
            return client.detect("sea", 0, tone(0.5, 8), {"doppler": 0.5})

    def learns(self):
        with Client(self.url) as client:
            client.configure("sea", dimension=8, preset="recommended")
            client.send_snapshots("sea", 0, clutter(1, 32, 8))
        answer = self.detects()
        assert answer.detected
        return answer


def check(buildah):
    name = buildah("from", "--pull-never", "anmf")
    service = Container(buildah, name)
    assert not service.is_healthy()
    with service:
        assert service.is_healthy()
        assert Path(f"/proc/{service.service_pid()}").stat().st_uid == 10001
        assert service.http.get("/").status_code == 200
        answer = service.learns()
        assert service.terminate() == 0
        assert service.start().detects() == answer
        assert COMPILING not in service.logs()
    print("The health command, a stop by SIGTERM, and state across a restart work.")

    options = "--user", "12345:12345", "--env", "ANMF_STORE=memory"
    with Container(buildah, name, *options) as other:
        assert other.is_healthy()
        assert other.learns() == answer
        assert COMPILING not in other.logs()
    print("Another user starts with the image's kernels.")

    socket.create_server(("127.0.0.1", 8000)).close()  # or another program would be asked
    with Container(buildah, name, "--env", "ANMF_PORT=tcp://127.0.0.1:1", port=8000) as linked:
        assert linked.is_healthy()
    print("Kubernetes' ANMF_PORT is passed over.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chmod(scratch, 0o755)
        builder = Buildah(Path(scratch))
        make_base(builder)
        builder("bud", "--format", "docker", "--pull-never", "--tag", "anmf", ROOT)
        check(builder)
