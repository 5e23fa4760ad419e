"""What the demo starts as its server: the `anmf` command, ending when its parent does."""

import importlib
import os
import signal
import sys
import threading

from anmf.cli.main import app


def _stop_with_parent() -> None:
    """Standard input closes when the parent ends, even by `kill -9`."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    # On Windows, loading these libraries hangs while another thread reads from a pipe.
    importlib.import_module("anmf.api.server")
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    app()
