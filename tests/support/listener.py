"""A real `anmf listen` process on loopback."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from tests.support.server import START_SECONDS
from tests.support.waiting import eventually


class Listener:
    """`folder` takes its output and its results. `stop` ends it, and returns those."""

    def __init__(self, folder, config, *options):
        self.results, self._out, self._err = (Path(folder, f"live.{n}") for n in ("json", "1", "2"))
        self._command = [sys.executable, "-m", "anmf", "listen", "--port", "0", "--ti-config"]
        self._command += map(str, (config, "-o", self.results, *options))

    def __enter__(self):
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                self._command, stdout=out, stderr=err, start_new_session=True
            )

        def bound():
            assert self.process.poll() is None, self._err.read_text()
            return re.search(r"Listening on ([\d.]+):(\d+)", self._err.read_text())

        found = eventually(bound, seconds=START_SECONDS)
        self.address = found[1], int(found[2])
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def out(self):
        return self._out.read_text()

    def stop(self, number=signal.SIGTERM, *, status=0):
        if number:
            self.process.send_signal(number)
        assert self.process.wait(60) == status, self._err.read_text()
        written = json.loads(self.results.read_text())
        return SimpleNamespace(out=self.out, err=self._err.read_text(), **written)
