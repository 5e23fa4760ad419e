import argparse
import platform
import re
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from anmf.detection.runtime import compile_every_estimator
from anmf.detection.threads import cpu_quota
from benchmarks import (
    blocks,
    detects,
    fits,
    frames,
    integration,
    live,
    memory,
    moving_platform,
    rival,
    start,
)

GROUPS = {
    "rival": rival.against_fft_cfar,
    "frames": frames.against_numpy,
    "integration": integration.run,
    "platform": moving_platform.run,
    "blocks": blocks.run,
    "fits": fits.run,
    "detects": detects.run,
    "scaling": frames.scaling,
    "memory": memory.run,
    "start": start.run,
    "sizing": frames.sizing,
    "soak": rival.soak,
    "live": live.run,
}
LONG = "soak", "live"


def hardware():
    details = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", details)
    name = model[1] if model else platform.machine()
    libraries = ", ".join(f"{each} {version(each)}" for each in ("numpy", "numba", "fastapi"))
    simd = " with AVX-512" if "avx512f" in details else ""
    return f"{name}{simd}, {cpu_quota()} cores; Python {platform.python_version()}, {libraries}"


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Needs Linux and wrk."
    )
    parser.add_argument(
        "groups",
        nargs="*",
        help=f"any of {', '.join(GROUPS)}; by default all but {' and '.join(LONG)}",
    )
    chosen = parser.parse_args().groups or [group for group in GROUPS if group not in LONG]
    if unknown := set(chosen) - set(GROUPS):
        parser.error(f"no group {', '.join(sorted(unknown))}")
    compile_every_estimator()
    print(hardware(), end="\n\n")
    print("| Work | Measured | Against | Ratio |\n| --- | --- | --- | --- |")
    with threadpool_limits(1):
        for group in chosen:
            for row in GROUPS[group]():
                print("|", " | ".join(row), "|", flush=True)


main()
