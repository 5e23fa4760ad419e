"""The disk cache, on the real files of a small entry point. Each `start` imports it afresh."""

import importlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from anmf.detection.runtime import compile_kernels

SOURCES = {
    "__init__": "",
    "constants": "OFFSET = 1.0\n",
    "steps": """
from anmf.detection.compiler import kernel
from tiny.constants import OFFSET

@kernel
def step(x):
    return 2.0 * x + OFFSET
""",
    "entry": """
from numba import float64
from anmf.detection.compiler import entry_point
from tiny import unused
from tiny.steps import step

@entry_point(float64)
def run(x):
    return step(x)
""",
    "unused": "",
}


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "tiny"
    folder.mkdir()
    for name, text in SOURCES.items():
        (folder / f"{name}.py").write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        patch.setattr(sys, "dont_write_bytecode", True)
        patch.delenv("NUMBA_CACHE_LOCATOR_CLASSES", raising=False)
        patch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
        patch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
        numba.config.reload_config()
        yield folder
    numba.config.reload_config()
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
        del sys.modules[name]


def fresh():
    forget()
    return importlib.import_module("tiny.entry").run


def start():
    """The answer for 10, and whether it came from the disk."""
    run = fresh()
    cached, answer = run.cached(), run(10.0)
    assert cached == bool(run._dispatcher.stats.cache_hits)
    return answer, cached


def cache_file(package):
    (path,) = (path for path in (package.parent / "cache").rglob("*") if path.is_file())
    return path


def test_a_second_start_loads_what_the_first_compiled(package):
    assert [start(), start()] == [(21, False), (21, True)]


@pytest.mark.parametrize(
    ("module", "old", "new", "after"),
    [
        ("steps", "2.0", "3.0", (31, False)),
        ("constants", "1.0", "5.0", (25, False)),
        ("unused", "", "# edited", (21, True)),
    ],
)
def test_an_edit_recompiles_just_what_it_reaches(package, module, old, new, after):
    start()
    (package / f"{module}.py").write_text(SOURCES[module].replace(old, new))
    assert start() == after


DAMAGE = {
    "empty": lambda stored: b"",
    "cut short": lambda stored: stored[: len(stored) // 2],
    "zeros at the end": lambda stored: stored[:-512] + bytes(512),
    "one bit": lambda stored: stored[:999] + bytes([stored[999] ^ 1]) + stored[1000:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_mended(package, caplog, damage):
    start()
    path = cache_file(package)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [start(), start()] == [(21, False), (21, True)]
    assert f"{path} is damaged" in caplog.text


def test_a_file_that_cannot_be_read_or_replaced_is_compiled_on_every_start(package, caplog):
    start()
    path = cache_file(package)
    path.unlink()
    path.mkdir()  # permissions would not stop root
    assert [start(), start()] == [(21, False), (21, False)]
    assert f"cannot write {path}" in caplog.text
    assert list(path.parent.iterdir()) == [path]


def test_a_folder_that_is_lost_after_start_up_stops_nothing(package):
    run = fresh()
    shutil.rmtree(package.parent / "cache")
    (package.parent / "cache").touch()
    assert run(10.0) == 21


def test_no_folder_at_all_stops_nothing(package):
    for path in (package.parent / "cache", package.parent / "home", package / "__pycache__"):
        path.touch()
    assert [start(), start()] == [(21, False), (21, False)]


@pytest.mark.parametrize("writable", ["home", "nowhere"])
def test_a_folder_that_can_only_be_read_is_used(package, monkeypatch, writable):
    start()
    make = tempfile.TemporaryFile

    def refusing(*, dir):  # permissions would not stop root
        if writable not in Path(dir).parts:
            raise PermissionError
        return make(dir=dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", refusing)
    assert start() == (21, True)


def test_a_new_process_loads_the_default_kernels_and_no_others():
    compile_kernels()
    code = """
import sys
from anmf.detection.runtime import compile_kernels, kernels_cached
from anmf.detection.shrinkage.rte import ENTRY_POINTS
assert kernels_cached()
compile_kernels()
assert all(entry._dispatcher.stats.cache_hits for entry in ENTRY_POINTS)
assert "anmf.detection.shrinkage.rscm" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
