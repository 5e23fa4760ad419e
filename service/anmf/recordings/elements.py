"""Which of a recording's elements are used, and the geometry that describes them."""

import itertools
from collections.abc import Sequence
from typing import Any

from anmf.recordings.arrays import Acquisition


def placed(acquisition: Acquisition, span: range) -> Sequence[int]:
    """Those of `span` whose places are known, or else its first."""
    if (positions := acquisition.positions) is None:
        return span
    return [element for element in span if positions[element]] or [span[0]]


def longest_line(acquisition: Acquisition, elements: Sequence[int]) -> Sequence[int]:
    """The longest evenly spaced horizontal run, in its order. Of equals, the lowest."""
    if acquisition.positions is None or len(elements) < 2:
        return elements
    places = dict(zip(elements, _places(acquisition, elements), strict=True))
    by_row = sorted(elements, key=lambda element: places[element][::-1])
    runs = (
        by_row[start : start + length]
        for length in range(len(by_row), 1, -1)
        for start in range(len(by_row) - length + 1)
    )
    return next((run for run in runs if _spacing([places[each] for each in run])), by_row[:1])


def array_geometry(acquisition: Acquisition, elements: Sequence[int]) -> dict[str, Any]:
    """As fields of a channel's geometry."""
    geometry: dict[str, Any] = {}
    if acquisition.positions and len(elements) > 1:
        places = _places(acquisition, elements)
        spacing = _spacing(places)
        geometry = {"element_spacing": spacing} if spacing else {"element_positions": places}
    if delays := acquisition.element_delays:
        used = [delays[element] for element in elements]
        turns = [(delay, len(list(run))) for delay, run in itertools.groupby(used)]
        if len(turns) > 1:
            equal = len({count for _, count in turns}) == 1
            geometry["transmitter_delays"] = [delay for delay, _ in turns] if equal else used
    return geometry


def _places(acquisition: Acquisition, elements: Sequence[int]) -> list[list[float]]:
    assert acquisition.positions
    return [list(acquisition.positions[element] or ()) for element in elements]


def _spacing(places: list[list[float]]) -> float:
    """0 unless they are a horizontal line, evenly spaced and in order."""
    steps = {(y - before[0], z - before[1]) for before, (y, z) in itertools.pairwise(places)}
    across, up = steps.pop()
    return 0 if steps or up else max(across, 0)
