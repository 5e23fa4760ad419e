"""The groups of scenes, and their jobs run on every core."""

import argparse
import multiprocessing
import os
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from anmf.detection.threads import cpu_quota, set_threads
from benchmarks.scoreboard import (
    added,
    boards,
    false_alarms,
    integration,
    moving_platform,
    real_targets,
    self_masking,
    windows,
)
from benchmarks.scoreboard.scores import Score

Job = tuple[Any, ...]
"""A function that yields scores, and its arguments."""

GROUPS: dict[str, list[Job]] = {
    "real": real_targets.JOBS,
    "strong": self_masking.STRONG_JOBS,
    "lasting": self_masking.LASTING_JOBS,
    "integration": integration.JOBS,
    "integration-rate": integration.RATE_JOBS,
    "traits": added.TRAIT_JOBS,
    "sea": added.SEA_JOBS,
    "sea-traits": added.SEA_TRAIT_JOBS,
    "indoor": added.INDOOR_JOBS,
    "range": false_alarms.JOBS,
    "time": false_alarms.TIME_JOBS,
    "rare": false_alarms.RARE_JOBS,
    "platform": moving_platform.JOBS,
    "boards": boards.JOBS,
    "windows": windows.JOBS,
}


def chosen(command: str, known: Collection[str]) -> list[str]:
    """The names on the command line, or else all that are `known`."""
    parser = argparse.ArgumentParser(prog=f"python -m {command}")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; by default all")
    names = parser.parse_args().names or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"unknown: {', '.join(sorted(unknown))}")
    if not os.path.isdir(os.environ.get("ANMF_TEST_DATA", "")):
        parser.error("ANMF_TEST_DATA must name the folder of the public recordings")
    return names


def run_job(job: Job) -> list[Score]:
    set_threads(1)
    with threadpool_limits(1):
        return list(job[0](*job[1:]))


def scores(groups: Iterable[str]) -> Iterator[tuple[str, Score]]:
    """Each score with its group."""
    jobs = [(group, job) for group in groups for job in GROUPS[group]]
    with ProcessPoolExecutor(cpu_quota(), multiprocessing.get_context("spawn")) as pool:
        for (group, _), done in zip(jobs, pool.map(run_job, [job for _, job in jobs]), strict=True):
            yield from ((group, score) for score in done)
