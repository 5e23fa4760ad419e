"""What a channel's cells, Dopplers and elements are in physical units."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from anmf.model.array_layout import ArrayLayout
from anmf.model.samples import Samples
from anmf.model.scalars import ANY_CASE, WHOLE, Number, StrictModel

_Positive = Annotated[Number, Field(gt=0, le=1e12)]
_Delays = Annotated[list[Annotated[Number, Field(ge=-1, le=1)]], Field(min_length=1, max_length=64)]
_Position = Annotated[
    list[Annotated[Number, Field(ge=-1e6, le=1e6)]], Field(min_length=2, max_length=2)
]
_Gain = Annotated[
    list[Annotated[Number, Field(ge=-1e30, le=1e30)]], Field(min_length=2, max_length=2)
]
_DEAD_GAIN = 1e-3  # of the largest

ARRAY_FIELDS = "element_positions", "element_gains"
"""Those that have one entry for each element."""


def _default_transmitters(fields: dict[str, Any]) -> int:
    return len(fields.get("transmitter_delays") or [0])


class Geometry(StrictModel):
    """Any field may be left out; the plot fields that need it are then null."""

    range_start_m: Annotated[Number, Field(ge=-1e12, le=1e12)] | None = Field(
        default=None, description="The range of cell 0. Taken as 0 if left out."
    )
    range_step_m: _Positive | None = Field(default=None, description="From one cell to the next.")
    wavelength_m: _Positive | None = None
    prf_hz: _Positive | None = Field(default=None, description="Pulses a second at one element.")
    positive_doppler: Annotated[Literal["closing", "receding"], ANY_CASE] = Field(
        default="closing", description="An FMCW beat signal has `receding`."
    )
    element_spacing: Annotated[Number, Field(gt=0, le=1e3)] = Field(
        default=0.5, description="In wavelengths."
    )
    element_positions: Annotated[list[_Position], Field(min_length=2, max_length=256)] | None = (
        Field(
            default=None,
            description="Each element's [y, z] in wavelengths, in place of an evenly spaced line.",
        )
    )
    element_gains: Annotated[list[_Gain], Field(min_length=2, max_length=256)] | None = Field(
        default=None,
        description="What each element multiplies an ideal element's sample by, as [re, im].",
    )
    transmitter_delays: _Delays | None = Field(
        default=None,
        description="How late each transmitter fires, in pulse intervals. "
        "Default: m / transmitters for transmitter m.",
    )
    transmitters: Annotated[int, Field(strict=True, ge=1, le=64), WHOLE] = Field(
        default_factory=_default_transmitters,
        description="Transmitters that take turns. The elements are in that many equal groups. "
        "Default: 1, or one for each of `transmitter_delays`.",
    )

    @model_validator(mode="after")
    def _check_transmitters(self) -> Self:
        if self.transmitter_delays and len(self.transmitter_delays) != self.transmitters:
            raise ValueError(
                f"transmitter_delays has {len(self.transmitter_delays)} values; expected one for "
                f"each of the {self.transmitters} transmitters"
            )
        return self

    @model_validator(mode="after")
    def _check_elements(self) -> Self:
        if self.element_gains and not np.any(self.element_gains):
            raise ValueError("element_gains are all zero")
        if self.element_positions:
            try:
                self.layout(len(self.element_positions))
            except ValueError as error:
                raise ValueError(f"element_positions: {error}") from None
        return self

    @property
    def cycle_mps(self) -> float:
        """The range rate of one cycle a pulse, with its sign, or 0 if that is not known."""
        speed = (self.wavelength_m or 0) * (self.prf_hz or 0) / 2
        return speed if self.positive_doppler == "receding" else -speed

    def layout(self, elements: int) -> ArrayLayout:
        if self.element_positions:
            return ArrayLayout.of(tuple(map(tuple, self.element_positions)))
        return ArrayLayout.line(elements, self.element_spacing)

    def relative_gains(self) -> Samples | None:
        """Over the largest, and 0 for an element that gives next to nothing."""
        if not self.element_gains:
            return None
        parts = np.array(self.element_gains)
        gains = (parts / np.abs(parts).max()).view(np.complex128)[:, 0]
        return np.where(np.abs(gains) > _DEAD_GAIN, gains, 0)

    def element_delays(self, elements: int) -> list[float]:
        """How late each element is sampled, in pulse intervals."""
        count = self.transmitters
        delays = self.transmitter_delays or [turn / count for turn in range(count)]
        return [delays[element * count // elements] for element in range(elements)]


NO_GEOMETRY = Geometry()
"""Stands in for that of a channel which has none."""
