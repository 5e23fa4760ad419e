"""Servers forked from one that has done its imports, for tests that restart a hundred times.

Each is a process of its own that runs the `anmf` command from its arguments on: it opens the port
and the store itself, and inherits no state but the modules and the kernels.
"""

import gc
import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from tests.support.waiting import eventually


@contextmanager
def preloaded():
    """A function that starts a `Server`'s process, and gives it."""
    with subprocess.Popen(
        [sys.executable, "-m", __name__],
        cwd=Path(__file__).parents[2],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as parent:
        yield partial(_Child, parent)


class _Child:
    """As much of `Popen` as `Server` needs."""

    def __init__(self, parent, server):
        self._parent = parent
        self.returncode = None
        arguments = server.command[server.command.index("serve") :]
        self.pid = self._ask("fork", arguments, server.env, str(server.log_path))

    def poll(self):
        if self.returncode is None:
            self.returncode = self._ask("reap", self.pid)
        return self.returncode

    def wait(self, timeout=60):
        eventually(lambda: self.poll() is not None, seconds=timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _ask(self, *order):
        print(json.dumps(order), file=self._parent.stdin, flush=True)
        return json.loads(self._parent.stdout.readline())


def _become_server(arguments, env, log_path):
    """Never returns: the command ends in `SystemExit`."""
    with open(log_path, "ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    os.environ.clear()
    os.environ.update(env)
    app(arguments)


def _reap(pid):
    ended, status = os.waitpid(pid, os.WNOHANG)
    return os.waitstatus_to_exitcode(status) if ended else None


if __name__ == "__main__":
    import anmf.api.server
    import anmf.storage.redis
    import anmf.storage.sqlite  # noqa: F401
    from anmf.cli.main import app
    from anmf.detection.runtime import compile_kernels

    compile_kernels()
    compile_kernels("ar")
    gc.freeze()
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        reply = _reap(*arguments) if name == "reap" else os.fork() or _become_server(*arguments)
        print(json.dumps(reply), flush=True)
