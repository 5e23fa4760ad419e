"""The radar chain: one frame through every stage."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from anmf.chain.cells import cells_under_test
from anmf.chain.control import control_false_alarms
from anmf.chain.detect import detect_frame
from anmf.chain.detector import Detector
from anmf.chain.feedback import rescaled
from anmf.chain.front_end.noisy_pulses import has_noisy_pulses, remembered
from anmf.chain.lasting import integrate
from anmf.chain.lasting.clock import FrameTime
from anmf.chain.notch import notched
from anmf.chain.objects import find_objects
from anmf.chain.plots import find_plots
from anmf.chain.report import frame_report, frame_result
from anmf.chain.spacing import range_spacing
from anmf.chain.state import ChainState, Step
from anmf.chain.training import after_tests, has_enough, refitted, train, windows_to_test
from anmf.model.answers import FrameResult
from anmf.model.samples import Samples


def process_frame(
    detector: Detector, state: ChainState, frame: Samples, time: float, *, measured: bool = True
) -> Step[FrameResult]:
    """A pure function. `state` is that of the frame's `cells_under_test`.

    A `time` that was not `measured` is that of the frame's arrival.

    No row is tested against a window that holds it. So a cell learns from its neighbours before
    the test, and from its own row after it.
    """
    config = detector.config
    cells, rows = cells_under_test(frame, config)
    pfa = state.rate.effective(config.pfa)

    if config.has_doppler_bank:
        is_noisy = has_noisy_pulses(rows.reshape(len(rows), config.elements, config.dimension))
        noisy_frames = remembered(state.spacing.noisy_frames, is_noisy)
        state = replace(state, spacing=structs.replace(state.spacing, noisy_frames=noisy_frames))

    if config.training.neighbours:
        state = replace(state, spacing=range_spacing(rows, state.spacing, config))
        state, arrivals, held = train(state, rows, config)

    windows, enough = windows_to_test(state, rows, config), has_enough(state, config)
    fit = state.fit if windows is state.windows else None
    tested = detect_frame(detector, windows, fit, enough, rows, pfa)
    state, report = after_tests(state, windows, tested, config), frame_report(tested, enough)

    found = rescaled(tested.scan, config.pfa, pfa)
    unnotched, tested = tested, replace(tested, scan=notched(found, config))
    plots, omitted_plots = find_plots(frame, tested, found.peaks, detector)

    stride = state.spacing.stride if config.training.neighbours else 1
    integration, lasting, integrated_frames = integrate(
        detector, state.integration, unnotched, rows, plots, FrameTime(time, measured), stride
    )
    state = replace(state, integration=integration)
    # A large fit must be gone before the next is made.
    unnotched = tested = replace(tested, fit=None)

    state = control_false_alarms(state, tested, rows, config)

    if not config.training.neighbours:
        state, arrivals, held = train(state, rows, config)
        state = refitted(state, detector)

    answer = frame_result(tested, cells, rows, len(np.atleast_2d(frame)), config)
    answer = replace(
        answer,
        time=time,
        excluded=int(held.sum()),
        plots=plots,
        omitted_plots=omitted_plots,
        lasting=lasting,
        integrated_frames=integrated_frames,
        objects=find_objects(plots, lasting, config),
    )
    return Step(answer, state, arrivals, report)
