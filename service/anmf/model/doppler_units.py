"""The warning for a Doppler that was probably given in hertz."""

import math
from collections.abc import Iterator

from pydantic import BaseModel


def hertz_warnings(steering: object, prf_hz: float | None = None) -> list[str]:
    """One warning if a steering value or a bank has a Doppler beyond ±1 cycle a pulse.

    Both −0.5 to 0.5 and 0 to 1 are in use. A Doppler beyond them folds, so it is still tested.
    """
    own = getattr(steering, "doppler", None)
    if isinstance(own, float) and abs(own) <= 1:  # as in nearly every detect
        return []
    beyond = [found for found in _dopplers(steering, "steering") if abs(found[1]) > 1]
    if not beyond:
        return []
    place, doppler = beyond[0]
    result = f", which gives {doppler / prf_hz:.6g}" if prf_hz else ""
    others = f". The bank has {len(beyond)} such values" if len(beyond) > 1 else ""
    return [
        f"{place} is {doppler:g}, but a Doppler is in cycles a pulse, so this one folds to "
        f"{math.remainder(doppler, 1) + 0:.6g}. If it is in hertz, divide it by the pulse "
        f"repetition frequency{result}{others}"
    ]


def _dopplers(value: object, place: str, is_doppler: bool = False) -> Iterator[tuple[str, float]]:
    """The real numbers in and under the fields named `doppler`. A count is an int."""
    if isinstance(value, float) and is_doppler:
        yield place, value
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _dopplers(item, f"{place}[{index}]", is_doppler)
    elif isinstance(value, BaseModel):
        for name, member in vars(value).items():
            yield from _dopplers(member, f"{place}.{name}", is_doppler or name == "doppler")
