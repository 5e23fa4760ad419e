"""Which echoes are the main lobe or the sidelobes, in range, of a stronger one."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import entry_point, kernel, reads
from anmf.detection.measurement.ranges import RESPONSE
from anmf.model.samples import Floats, Integers, Mask

NO_PLOT, UNMEASURED = -1, -2

ECHO = np.dtype(
    [
        ("cell", "i8"),
        ("amplitude", "f8"),
        ("deviation", "f8"),  # of that amplitude
        ("response", "i8"),  # its place among the responses, or `UNMEASURED`
        ("plot", "i8"),  # the echo that starts its plot, or `NO_PLOT`, or `UNMEASURED`
    ]
)

_ENVELOPE_MARGIN = 1.5
_PEAK_OVER_RMS = 2.0  # of sidelobes; √2 for a sinc, and the rest is margin
_LIKELY_LOBE = 3  # cells


@kernel
def _on_main_lobe(response: np.void, level: Floats, echo: np.void) -> bool:
    """It is, unless the profile dips on the way by more than noise would make it."""
    first, last = min(echo["cell"], response["cell"]), max(echo["cell"], response["cell"])
    if last - first <= 1:
        return True
    if last - first > 4 * response["resolution"]:
        return False
    own, lowest = level[echo["cell"]], math.inf
    for cell in range(first + 1, last):
        lowest = min(lowest, level[cell])
    return bool(own - lowest < min(2 * echo["deviation"], 0.3 * own))


@kernel
def _mean_power(level: Floats, cell: int, reach: int) -> float:
    first, last, energy = max(cell - reach, 0), min(cell + reach + 1, len(level)), 0.0
    for place in range(first, last):
        energy += level[place] ** 2
    return energy / (last - first)


@kernel
def _on_sidelobe(response: np.void, level: Floats, echo: np.void) -> bool:
    """Sidelobes lie under a sinc's envelope, are alike nearby, and are alike on both sides."""
    cell, deviation, resolution = echo["cell"], echo["deviation"], response["resolution"]
    distance = abs(cell - response["position"])
    distance = max(min(distance, len(level) - distance), 1.0)  # a range FFT wraps
    sidelobe = _ENVELOPE_MARGIN * response["amplitude"] * resolution / (math.pi * distance)
    # A sidelobe under the noise still lifts the noise over the threshold.
    needed = max(echo["amplitude"] - 3 * deviation, 0.5 * deviation)
    if not sidelobe >= needed:  # NaN too, which must not become an index
        return False
    reach = max(int(np.rint(distance / 4)), int(np.rint(resolution / 2)), 1)
    mirror = int(np.rint(2 * response["position"] - cell))
    power = _mean_power(level, cell, reach)
    if 0 <= mirror < len(level):
        power = min(power, _mean_power(level, mirror, reach))
    return bool(_PEAK_OVER_RMS**2 * (power - deviation**2) > needed**2)


@entry_point(
    numba.typeof(np.empty(0, ECHO)),
    reads("int64", 1),
    reads("boolean", 2),
    numba.typeof(np.empty(0, RESPONSE)),
    reads("float64", 2),
    allocates=False,
)
def assign_echoes(
    echoes: NDArray[np.void],
    order: Integers,
    alike: Mask,
    responses: NDArray[np.void],
    levels: Floats,
) -> None:
    """In this order, an echo joins the nearest plot that explains it, or else starts its own.

    One that needs a response to start a plot is marked `UNMEASURED`, and the outcome is final only
    if none is. Meanwhile it stands for the echoes beside it, which will seldom need theirs.
    """
    for echo in echoes:
        echo["plot"] = NO_PLOT
    for own in order:
        echo, plot, nearest, taken, waits = echoes[own], NO_PLOT, levels.shape[1], False, False
        for other in range(len(echoes)):
            if not alike[own, other]:
                continue
            apart, at = abs(echoes[other]["cell"] - echo["cell"]), echoes[other]["response"]
            waits |= echoes[other]["plot"] == UNMEASURED and apart <= _LIKELY_LOBE
            if echoes[other]["plot"] != other:
                continue
            if apart < nearest and (
                _on_main_lobe(responses[at], levels[at], echo)
                or _on_sidelobe(responses[at], levels[at], echo)
            ):
                plot, nearest = other, apart
            if echo["response"] >= 0:
                taken |= abs(responses[at]["cell"] - responses[echo["response"]]["cell"]) <= 1
        if plot == NO_PLOT and not (taken or waits):
            plot = own if echo["response"] >= 0 else UNMEASURED
        echo["plot"] = plot
