"""`anmf evaluate recording`: the configurations that are tried on a recording."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast, get_args

from anmf.cli.recording.channel import GUARD, NEIGHBOURS, plan_channel
from anmf.cli.recording.opening import Recording, prepare_recording
from anmf.cli.recording.options import DetectorOptions, ReadingOptions, SteeringOptions
from anmf.config.channel import ChannelConfig
from anmf.detection.estimators import ESTIMATORS
from anmf.errors import InvalidInputError
from anmf.evaluation import runs
from anmf.evaluation.measures.experiment import Sampling
from anmf.evaluation.output.report import Report
from anmf.evaluation.recording.study import Study, read_frames
from anmf.evaluation.recording.targets import CELLS_FOR_RANGE, TargetTrait

_MOST_DB = 150


def evaluate_recording(
    report: Report,
    sampling: Sampling,
    file: Path,
    reading: ReadingOptions,
    steering: SteeringOptions,
    detector: DetectorOptions,
    *,
    levels: str | None,
    traits: list[str],
    target_cells: list[str],
    stretches: int | None,
) -> None:
    levels_db, chosen = None if levels is None else _levels(levels), _traits(traits)
    detector = replace(detector, preset=detector.preset or "recommended")
    with prepare_recording(file, reading, steering, detector, line_only=True) as recording:
        for line in (f"{file}: {recording.frames}", *recording.frames.notes):
            report.tell(line)
        recorded = read_frames(recording, recording.config, sampling.effort)
        for note in recording.frames.mending.notes():
            report.tell(note)
        first = recording.frames.cells.start + recording.config.tested_cells.first
        known = tuple(_span(text, range(first, first + recorded.shape[1])) for text in target_cells)
        configs = {_name(recording.config): recording.config}
        for options in _alternatives(recording.config, detector, *recorded.shape[:2]):
            # An estimator may not take the other options, or the recording be too short for it.
            with suppress(InvalidInputError):
                config = _planned(recording, steering, options)
                if config.training.neighbours or 2 * config.window <= len(recorded):
                    configs.setdefault(_name(config), config)
    study = Study(
        recorded, configs, sampling, levels_db, stretches, traits=chosen, known_cells=known
    )
    runs.run_recording(report, study)


def _alternatives(
    config: ChannelConfig, given: DetectorOptions, frames: int, cells: int
) -> Iterator[DetectorOptions]:
    """The other kind of training and the other estimators, unless the options fix them."""
    if given.neighbours is None and cells >= CELLS_FOR_RANGE and frames > 1:
        if config.training.neighbours:
            yield replace(given, neighbours=0, guard=None, training_block=None)
        else:
            guard = GUARD if given.guard is None else given.guard
            yield replace(given, neighbours=NEIGHBOURS, guard=guard)
    if given.estimator is None:
        yield from (replace(given, estimator=name) for name in ESTIMATORS)


def _planned(
    recording: Recording, steering: SteeringOptions, detector: DetectorOptions
) -> ChannelConfig:
    geometry = recording.config.geometry
    fields = geometry.model_dump(exclude_none=True) if geometry else {}
    return plan_channel(recording.frames, fields, steering, detector)[1]


def _name(config: ChannelConfig) -> str:
    if neighbours := config.training.neighbours:
        return f"{config.estimator}, {neighbours} neighbours"
    return f"{config.estimator}, last {config.window} frames"


def _levels(text: str) -> tuple[float, float]:
    low = high = math.nan
    with suppress(ValueError):
        low, high = map(float, re.split("[:,]", text))
    if not -_MOST_DB <= low < high <= _MOST_DB:
        raise InvalidInputError(
            "bad_option",
            f"--levels takes LOW:HIGH in dB, within ±{_MOST_DB}, as in -30:20, not {text!r}",
        )
    return low, high


def _traits(texts: list[str]) -> frozenset[TargetTrait]:
    names = {name.strip().lower() for text in texts for name in text.split(",")}
    if unknown := names - set(get_args(TargetTrait)):
        raise InvalidInputError(
            "bad_option",
            f"--targets takes any of {', '.join(get_args(TargetTrait))}, not {min(unknown)!r}",
        )
    return cast(frozenset[TargetTrait], frozenset(names))


def _span(text: str, tested: range) -> range:
    """From the file's cell numbers to places among the `tested` cells."""
    found = re.fullmatch(r"(\d{1,18})(?::(\d{1,18}))?", text.strip())
    span = range(int(found[1]), int(found[2] or int(found[1]) + 1)) if found else None
    if not span or span.start < tested.start or span.stop > tested.stop:
        raise InvalidInputError(
            "bad_option",
            f"--target-cells takes A or A:B within {tested.start}:{tested.stop}, not {text!r}",
        )
    return range(span.start - tested.start, span.stop - tested.start)
