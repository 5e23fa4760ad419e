"""What a replay says before and after its frames."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from anmf.cli.common.terminal import rate_beside_wanted, say, show_table, warn
from anmf.cli.recording.opening import Recording
from anmf.cli.replay.findings import Findings, Row
from anmf.model.geometry import Geometry

_PLOT_HEADINGS = {
    "frame": "frame",
    "cell": "cell",
    "doppler": "doppler",
    "range_m": "range (m)",
    "range_rate_mps": "rate (m/s)",
    "angle_deg": "angle (°)",
    "elevation_deg": "elevation (°)",
    "snr_db": "SNR (dB)",
    "p_value": "p value",
}
_OBJECT_HEADINGS = _PLOT_HEADINGS | {
    "plot_count": "plots",
    "cell_extent": "depth (cells)",
    "range_extent_m": "depth (m)",
}
# A table leaves out the first where it has the second.
_IN_UNITS = {"cell": "range_m", "doppler": "range_rate_mps", "cell_extent": "range_extent_m"}
_FORMATS = {
    "cell_extent": ".1f",
    "range_extent_m": ".1f",
    "cell": ".2f",
    "statistic": ".3f",
    "threshold": ".3f",
    "p_value": ".1e",
    "range_m": ",.3f",
    "range_rate_mps": "+.3f",
    "snr_db": ".1f",
}
_TOO_FEW_LOOPS = 4
# Below this, a crossing rate says too little to hint at a better configuration.
_FEWEST_CROSSINGS_FOR_A_HINT, _HIGH_RATE = 10, 3


def introduce(recording: Recording) -> None:
    config, training = recording.config, recording.config.training
    say(f"{recording.file.name}: {recording.frames}")
    if units := _units(config.geometry or Geometry()):
        say(units)
    source = f"{training.neighbours} neighbours" if training.neighbours else "each cell's own past"
    say(
        f"{'Preset recommended: ' * bool(config.preset)}{config.estimator.upper()}, "
        f"window {config.window} from {source}, {config.bank_size} steering vector(s)"
        + (f", notch ±{config.doppler_notch:.3g}" if config.doppler_notch is not None else "")
        + (f", integration over {frames} frames" if (frames := config.integration_frames) else "")
    )
    for note in (*recording.frames.notes, *(f"Warning: {text}" for text in _warnings(recording))):
        warn(note)


def _warnings(recording: Recording) -> list[str]:
    config, pulses = recording.config, recording.frames.pulses
    if not (recording.frames.is_fmcw and pulses == config.dimension <= _TOO_FEW_LOOPS):
        return config.warnings()
    # In white noise the statistic passes t with the chance (1 − t)^(pulses − 1).
    needed_db = 10 * math.log10((pulses - 1) * (config.pfa ** (-1 / (pulses - 1)) - 1))
    return [
        *config.warnings(),
        f"{pulses} loops a frame are too few: a mover needs about {needed_db:.0f} dB to be found; "
        "capture 16 or more",
    ]


def _units(geometry: Geometry) -> str:
    parts = [f"cells {geometry.range_step_m:.4g} m apart"] if geometry.range_step_m else []
    if geometry.wavelength_m and geometry.prf_hz:
        parts.append(f"range rates up to ±{geometry.wavelength_m * geometry.prf_hz / 4:.4g} m/s")
    return f"Geometry: {', '.join(parts)}" if parts else ""


def row_spacing(status: Mapping[str, Any]) -> dict[str, Any]:
    """The correlation found between training rows, and what was done. An old server has none."""
    correlation = [round(value, 4) for value in status.get("correlation", ())]
    return {
        "correlation": correlation,
        "stride": status.get("stride"),
        "guard": status.get("guard"),
        "space_time_adaptation": status.get("space_time_adaptation", False),
    }


def summary(recording: Recording, findings: Findings, spacing: Row) -> dict[str, object]:
    counts, config = findings.overall, recording.config
    return {
        **asdict(counts),
        "wanted_rate": config.pfa,
        "achieved_rate": counts.crossings / counts.tests if counts.tests else None,
        "later_half": asdict(findings.later_half),
        **spacing,
        "training_rows": findings.fewest_rows,
        **(mending := recording.frames.mending).shares(),
        "notes": [
            *recording.frames.notes,
            *_warnings(recording),
            *mending.notes(),
            *findings.warnings(),
        ],
        "configuration": config.model_dump(mode="json"),
    }


def conclude(recording: Recording, findings: Findings, spacing: Row) -> None:
    config, counts, later = recording.config, findings.overall, findings.later_half
    strongest = findings.strongest
    _show("Objects", counts.objects, strongest.objects, _OBJECT_HEADINGS)
    if config.integration_frames:
        _show("Lasting plots", counts.lasting, strongest.lasting, _PLOT_HEADINGS)
        say(f"Frames in which the sums were still filling: {counts.filling_frames:,}")
    say(f"Plots: {counts.plots:,}")
    # Whoever gives a preset or units wants targets, and not the tests behind them.
    tests = [] if config.preset or config.geometry else strongest.detections
    _show(
        "Detections", counts.detections, tests, {n: n.replace("_", " ") for n in findings.columns}
    )
    if counts.omitted:
        warn(f"Too many for their frames' answers, and left out: {counts.omitted:,}")
    if counts.tests:
        say(f"Crossing rate: {rate_beside_wanted(counts.crossings, counts.tests, config.pfa)}")
        if 0 < later.tests < counts.tests:
            rate = rate_beside_wanted(later.crossings, later.tests, config.pfa)
            say(f"In the later half: {rate}")
        say("Targets cross too: this is the false-alarm rate only if the recording has none.")
    if spacing["correlation"]:
        rows = "cells" if config.training.neighbours else "frames"
        values = ", ".join(f"{value:.2f}" for value in spacing["correlation"][:4])
        guard = f", guard {spacing['guard']}" if config.training.neighbours else ""
        say(
            f"Correlation of {rows} 1, 2, ... apart: {values}. "
            f"Training: stride {spacing['stride']}{guard}"
        )
    if spacing["space_time_adaptation"]:
        say("The array was adapted in angle and Doppler together.")
    for count, fate in (
        (counts.warming_rows, "not tested while their windows filled"),
        (counts.failed_rows, "not tested because their windows gave no trustworthy fit"),
        (counts.blank_rows, "all zero"),
        (counts.excluded_rows, "detected and kept out of training"),
    ):
        if count:
            say(f"Rows {fate}: {count:,}")
    for note in recording.frames.mending.notes():
        warn(note)
    for text in findings.warnings():
        warn(f"Warning: {text}")
    excess = max(_FEWEST_CROSSINGS_FOR_A_HINT, _HIGH_RATE * config.pfa * counts.tests)
    if not config.preset and counts.crossings > excess:
        warn("For real radar data, try --preset recommended.")


def plot_line(row: Row, *, heading: bool = False) -> str:
    """For a table that grows while it is shown."""
    return "".join(
        (_PLOT_HEADINGS[column] if heading else _shown(column, row[column])).rjust(14)
        for column in _columns([row], _PLOT_HEADINGS)
    )


def _columns(rows: Sequence[Row], headings: Mapping[str, str]) -> list[str]:
    columns = [column for column in headings if any(row[column] is not None for row in rows)]
    return [column for column in columns if _IN_UNITS.get(column) not in columns]


def _show(name: str, count: int, rows: Sequence[Row], headings: Mapping[str, str]) -> None:
    columns = _columns(rows, headings)
    if rows:
        show_table(
            [headings[column] for column in columns],
            ([_shown(column, row[column]) for column in columns] for row in rows),
        )
    partly = 0 < len(rows) < count
    shown = f"; the table has the {len(rows)} with the smallest p-value" if partly else ""
    say(f"{name}: {count:,}{shown}")


def _shown(column: str, value: float | None) -> str:
    if value is None:
        return ""
    return str(value) if isinstance(value, int) else format(value, _FORMATS.get(column, "+.4g"))
