"""The course of the demo: a server, a channel, a paced stream of frames, and the score."""

import itertools
import json
import time
from contextlib import ExitStack
from typing import Any

from anmf.cli.common.channels import checked_config, remote_channel, scratch_name
from anmf.cli.common.stopping import stop_on_signals
from anmf.cli.common.terminal import rate_beside_wanted, say, show_table, track_frames, warn
from anmf.cli.demo.local_server import local_server
from anmf.cli.demo.score import Score
from anmf.cli.replay.findings import threshold_ratio
from anmf.detection.runtime import kernels_cached
from anmf.evaluation.simulation.sea import (
    CELLS,
    FRAME_SECONDS,
    GEOMETRY,
    PULSES,
    Mover,
    sea_frames,
    sea_targets,
    slow_target,
)

_MEMORY_FRAMES = 20
# With fewer frames or false alarms than this, a normal interval would mislead.
_FEWEST_FOR_AN_INTERVAL = 20
_ERRORS = {
    "range_m": ("range error", "{:.2f} m"),
    "range_rate_mps": ("rate error", "{:.3f} m/s"),
    "angle_deg": ("angle error", "{:.2f}°"),
}


def demo_fields(pfa: float, elements: int) -> dict[str, Any]:
    """The demo's channel, as a user would ask for it."""
    return {
        "preset": "recommended",
        "dimension": PULSES,
        **({"elements": elements} if elements > 1 else {}),
        "pfa": pfa,
        "training": {"neighbours": 32},
        "geometry": GEOMETRY,
        "integration_frames": _MEMORY_FRAMES,
    }


def run_demo(
    *,
    url: str | None,
    port: int,
    frames: int | None,
    rate: float,
    pfa: float,
    seed: int,
    elements: int,
) -> None:
    fields = demo_fields(pfa, elements)
    slow = slow_target(seed, elements)
    config, score = checked_config(**fields), Score([*sea_targets(seed), slow])
    with stop_on_signals() as stop, ExitStack() as stack:
        name = "demo" if url is None else scratch_name("demo")
        link = "" if url is None else f"#channel={name}"
        if url is None:
            warn("Starting a server.")
            if not kernels_cached(config.estimator):
                warn("Its first start compiles the detector's kernels; later ones reuse them.")
            url = stack.enter_context(local_server(port, stop))
        if stop.requested:
            return
        send = stack.enter_context(remote_channel(url, name, config, keep=False))
        say(f"Console: {url.rstrip('/')}/{link}")
        say(f"Channel {name}: {json.dumps(fields)}")
        array = f"{elements} elements × " if elements > 1 else ""
        say(
            f"Frames of {CELLS} cells × {array}{PULSES} pulses: simulated sea clutter and "
            f"{len(score.records)} targets, after a Hann range FFT. Ctrl-C stops."
        )
        try:
            sea = itertools.islice(sea_frames(seed, elements, [slow]), frames)
            started, due = time.time(), time.monotonic()
            for number, frame in enumerate(track_frames(sea, frames, stop)):
                seconds = number * FRAME_SECONDS
                answer = send(frame, started + seconds)
                score.add(seconds, answer.plots, threshold_ratio(answer))
                if answer.integrated_frames == _MEMORY_FRAMES:
                    score.add_lasting(seconds, answer.lasting, PULSES)
                if rate:
                    # A late frame does not earn a burst afterwards.
                    due = max(due + 1 / rate, time.monotonic())
                    stop.sleep(due - time.monotonic())
        finally:
            if score.frames:
                _report(score, slow, pfa)


def _report(score: Score, slow: Mover, pfa: float) -> None:
    records = score.records.values()
    errors = {name: v for name, v in _ERRORS.items() if any(r.error(name) for r in records)}
    show_table(
        ["target", "speed", "over clutter", "found", "missed", *(e[0] for e in errors.values())],
        (
            [
                target.name,
                f"{abs(target.speed_mps):.1f} m/s {'out' if target.speed_mps > 0 else 'in'}",
                f"{target.scr_db:+.0f} dB",
                f"{record.found:,}",
                f"{score.frames - record.found:,}",
                *(
                    form.format(record.error(name)) if record.found else "–"
                    for name, (_, form) in errors.items()
                ),
            ]
            for target, record in score.records.items()
        ),
    )
    clear = [record for target, record in score.records.items() if target != slow]
    found, looks = sum(record.found for record in clear), score.frames * len(clear)
    say(
        f"Targets: found {found:,}, missed {looks - found:,}, in {score.frames:,} frames, "
        f"without the {slow.name}"
    )
    if full := score.integrated_frames:
        record = score.records[slow]
        say(
            f"The {slow.name}, at the sea's Doppler: a plot in {record.found / score.frames:.0%} "
            f"of the frames, and a lasting plot in {record.lasting / full:.0%} of the {full:,} "
            "with full sums"
        )
        say(f"False lasting plots: {score.false_lasting / full:.2f} a frame")
    else:
        say(f"The {slow.name} needs integration, whose sums did not fill in so few frames.")
    say(
        f"False plots: {score.false_plots:,}, or {score.false_plots / score.frames:.2f} a frame; "
        f"{score.split_plots:,} of them beside a target"
    )
    say(f"False-alarm rate: {rate_beside_wanted(score.false_alarms, score.tests, pfa)}")
    if min(score.frames, score.false_alarms) >= _FEWEST_FOR_AN_INTERVAL:
        say("95% interval: {:.2e} to {:.2e}".format(*score.rate_interval()))
    say("That rate counts every crossing outside the targets' own echoes, from the first frame on.")
