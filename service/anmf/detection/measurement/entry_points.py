"""Those that every estimator's channels call."""

from anmf.detection.measurement import elements, likeness, merging, ranges, tones

MEASUREMENT_ENTRY_POINTS = (
    elements.sum_cells,
    tones.step_tones,
    tones.plain_residuals,
    likeness.fill_cosines,
    likeness.choose_others,
    ranges.measure_responses,
    merging.assign_echoes,
)
