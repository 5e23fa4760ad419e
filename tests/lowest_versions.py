"""Test with the lowest version of each dependency that pyproject.toml allows.

    python -m tests.lowest_versions [PYTEST ARGUMENT ...]   # every extra; by default all tests
    python -m tests.lowest_versions --quick                 # no kernel is compiled

It needs `uv`, and works in a temporary virtual environment.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]

# Schemathesis 4 cannot be installed beside the lowest versions.
LEFT_OUT = "--ignore=tests/api/test_openapi.py"
QUICK_TESTS = ["tests/storage/test_large_channels.py", "tests/codecs/test_arrays.py"]
QUICK_TESTS += ["tests/api/test_process.py::test_a_connection_whose_headers_never_end_is_closed"]
QUICK_TESTS += ["tests/storage/test_cluster.py::test_a_commit_to_a_hung_shard_is_sent_once"]
QUICK_TESTS += ["tests/storage/test_cluster.py::test_a_wrong_password_stops_the_start"]
QUICK_TESTS += ["tests/storage/test_cluster.py::test_a_url_of_the_wrong_kind_is_named"]


def run(*command, **options):
    done = subprocess.run(command, cwd=ROOT, text=True, **options)
    if done.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return done.stdout


def unmet_floors(wanted, installed):
    """Floors that cannot be tested, since another dependency asks for more or no wheel exists."""
    for requirement in map(Requirement, wanted):
        found = installed[canonicalize_name(requirement.name)]
        floor = next(
            Version(part.version) for part in requirement.specifier if ">" in part.operator
        )
        if Version(found).release[:2] > (*floor.release, 0)[:2]:
            yield f"{requirement} gives {found}"


def check(folder, arguments):
    is_quick = arguments == ["--quick"]
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    uv = shutil.which("uv", path=search) or sys.exit("this needs uv: pip install uv")
    extras = ["redis"] if is_quick else sorted(EXTRAS.keys() - {"all", "dev"})
    wanted = PROJECT["dependencies"] + [line for extra in extras for line in EXTRAS[extra]]
    tools = [line for line in EXTRAS["dev"] if not line.startswith(("anmf", "schemathesis"))]

    python = folder / "venv/bin/python"
    run(uv, "venv", "--quiet", "--python", sys.executable, folder / "venv")
    install = uv, "pip", "install", "--quiet", "--python", python
    run(*install, "--resolution", "lowest-direct", *wanted)
    listed = run(
        uv, "pip", "list", "-q", "--python", python, "--format=json", stdout=subprocess.PIPE
    )
    installed = {canonicalize_name(each["name"]): each["version"] for each in json.loads(listed)}
    # The test tools may be of any version that leaves the dependencies as they are.
    names = {canonicalize_name(Requirement(line).name) for line in wanted}
    pins = [f"{name}=={installed[name]}" for name in sorted(names)]
    print(*pins, flush=True)
    run(*install, *pins, *(["pytest", "hypothesis"] if is_quick else tools))
    run(*install, "--no-deps", "--editable", ".")

    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels"), "OPENBLAS_NUM_THREADS": "1"}
    run(python, "-m", "anmf", "serve", "--help", env=env, stdout=subprocess.DEVNULL)
    run(python, "-m", "pytest", "-q", LEFT_OUT, *(QUICK_TESTS if is_quick else arguments), env=env)
    if unmet := list(unmet_floors(wanted, installed)):
        sys.exit(f"raise these floors in pyproject.toml: {'; '.join(unmet)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch), sys.argv[1:])
