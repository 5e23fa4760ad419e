"""Whole frames over HTTP, timed at the client."""

import os

import numpy as np

from anmf.detection import doppler_steering
from benchmarks.harness import duration, frame_stream, median_times, service
from tests.support import textbook

CELLS = 512
BANK = doppler_steering(np.arange(16) / 16, 16)


def against_numpy():
    with service() as (_, client):
        windows, send = frame_stream(client, "rte", CELLS)
        # The textbook takes a minute a frame, so each round gives it one more of the cells.
        sample = iter(windows)

        def textbook_cell():
            window = next(sample)
            for steering in BANK:
                textbook.best_rho(window, steering, "rte")

        ours, plain = median_times(send, textbook_cell, rounds=60)
        yield (
            "RTE frame",
            duration(ours),
            f"textbook design on one core, {duration(plain * CELLS)}",
            f"{plain * CELLS / ours:.0f}× faster",
        )

        windows, send = frame_stream(client, "rscm", CELLS, estimator="rscm")
        covariances = windows.swapaxes(1, 2) @ windows.conj()
        ours, plain = median_times(send, lambda: np.linalg.eigh(covariances), rounds=100)
        yield (
            "RSCM frame",
            duration(ours),
            f"batched `eigh` alone, {duration(plain)}",
            f"{ours / plain:.2f}× its time",
        )

        for name in "rte", "rscm":
            sends = [
                frame_stream(client, f"{name}{search}", CELLS, estimator=name, search=search)[1]
                for search in (False, True)
            ]
            centres, searched = median_times(*sends, rounds=40)
            yield (
                f"{name.upper()} frame, `search: false`",
                duration(centres),
                f"searched, {duration(searched)}",
                f"{centres / searched:.2f}× the time",
            )


def on_cores(count):
    cores = sorted(os.sched_getaffinity(0))[:count]
    return service(wrap=["taskset", "--cpu-list", ",".join(map(str, cores))])


def scaling():
    with on_cores(1) as (_, single), on_cores(2) as (_, double):
        streams = [(single, "a", CELLS), (double, "a", CELLS), (double, "b", 10 * CELLS)]
        one, two, tenfold = median_times(*(frame_stream(*each)[1] for each in streams), rounds=25)
    yield "RTE frame, two cores", duration(two), f"one, {duration(one)}", f"{one / two:.2f}× faster"
    yield (
        f"RTE frame, {10 * CELLS} cells",
        duration(tenfold),
        f"{CELLS} cells, {duration(two)}",
        f"{tenfold / two:.1f}× the time",
    )


def sizing():
    with on_cores(1) as (_, client):
        for dimension, cells in [(8, 1024), (16, 512), (32, 128), (64, 32)]:
            sends = [
                frame_stream(
                    client, f"{name}{dimension}", cells, dimension=dimension, estimator=name
                )[1]
                for name in ("rte", "rscm")
            ]
            rte, rscm = (cells / seconds for seconds in median_times(*sends, rounds=15))
            yield (
                f"Cells a second on one core, N = {dimension}",
                f"RTE {rte:.0f}",
                f"RSCM {rscm:.0f}",
                f"{rscm / rte:.1f}×",
            )
