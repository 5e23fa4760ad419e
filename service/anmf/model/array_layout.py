"""Where an array's elements are, and which directions they can tell apart.

A direction is given by its *sines* along the axes that the array measures: sin az · cos el along y,
and sin el along z. A line has one axis and a plane has two. Element k then has the phase
−2π × positions[:, k] · sines.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from anmf.model.samples import Floats, Integers, Mask, Samples

_FLAT = 0.02  # wavelengths: with a smaller spread of the elements, an axis is not measured
_FOLD = 0.99  # the cosine of two steering vectors that cannot be told apart
_SAME_BEAM = 0.95
_WIDEST, _LARGEST = 1024, 2048  # wavelengths along an axis, and square wavelengths
_MOST_BEAMS, _MOST_BEAMS_AN_ELEMENT = 2048, 32
_LARGEST_SEARCH = 2**26  # products for one target


class DirectionGrid(NamedTuple):
    """Evenly spaced along each axis, and flattened with the last axis running fastest."""

    axes: tuple[Floats, ...]
    sines: Floats
    """(G, A)."""
    visible: Mask
    """Those that a target may be nearest to. The grid goes at least one step further."""

    @classmethod
    def of(cls, steps: Floats, limits: Floats, radius: float = 1.0) -> Self:
        counts = np.ceil(limits / steps - 0.5).astype(int) + 1
        axes = tuple(step * np.arange(-n, n + 1) for step, n in zip(steps, counts, strict=True))
        sines = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        nearest = np.maximum(np.abs(sines) - steps / 2, 0)
        inside = (np.abs(sines) < (counts - 0.5) * steps).all(axis=1)
        return cls(axes, sines, inside & (np.square(nearest).sum(axis=1) <= radius**2))

    def sums(self, values: Samples, offsets: Floats) -> Samples:
        """(P, G): of values (P, K) × exp(+j2π offsets (A, K) · sines), over K."""
        turns = [
            np.exp(2j * np.pi * np.outer(*pair)) for pair in zip(offsets, self.axes, strict=True)
        ]
        if len(turns) == 1:
            return np.asarray(values @ turns[0])
        short = int(len(self.axes[1]) < len(self.axes[0]))
        lines = [(values * column) @ turns[1 - short] for column in turns[short].T]
        return np.stack(lines, axis=1 + short).reshape(len(values), len(self.sines))


class Baselines(NamedTuple):
    """The differences of the elements' positions, each once and with one sign."""

    offsets: Floats
    """(A, D)."""
    pairs: Integers
    """Places in a flattened (E, E) matrix, in the order of their offsets."""
    starts: Integers
    """Where each offset's pairs begin."""


@dataclass(frozen=True, eq=False)
class ArrayLayout:
    positions: Floats
    """(A, E), in wavelengths from their mean."""
    measures: tuple[bool, bool]
    """Whether it has the horizontal axis, and the vertical one."""
    aperture: Floats
    """(A,), in wavelengths. A beam is the reciprocal of this wide, in sines."""
    folds: Floats
    """(F, A): the changes of the sines that leave the steering vector alike, the least first."""
    _grids: dict[float, DirectionGrid] = field(default_factory=dict, repr=False)

    @staticmethod
    @lru_cache(maxsize=64)
    def line(elements: int, spacing: float) -> "ArrayLayout":
        positions = spacing * (np.arange(elements) - (elements - 1) / 2)
        folds = np.array([[1 / spacing], [-1 / spacing]])
        return ArrayLayout(positions[None], (True, False), np.array([elements * spacing]), folds)

    @staticmethod
    @lru_cache(maxsize=64)
    def of(places: tuple[tuple[float, ...], ...]) -> "ArrayLayout":
        """From each element's y and z. Raises ValueError if they make no usable array."""
        positions, measures = _along_axes(np.array(places).T)
        aperture = np.array([_aperture(along) for along in positions])
        size = f"the array is {' × '.join(f'{each:.4g}' for each in aperture)} wavelengths in size"
        advice = "positions are in wavelengths; if these are, use a part of the array"
        if aperture.max() > _WIDEST or aperture.prod() > _LARGEST:
            raise ValueError(f"{size}, which is too large to search: {advice}")
        layout = ArrayLayout(positions, measures, aperture, _folds(positions, aperture))
        most = min(_MOST_BEAMS_AN_ELEMENT * len(places), _MOST_BEAMS)
        if (beams := int(layout.grid(1.5).visible.sum())) > most:
            raise ValueError(f"{size}, and needs {beams} beams; expected at most {most}: {advice}")
        *other, longest = sorted(map(len, layout.search.axes))
        if len(layout.baselines.starts) * longest * max([16, *other]) > _LARGEST_SEARCH:
            raise ValueError(f"{size}, with too many different spacings to search: {advice}")
        return layout

    def is_like(self, other: "ArrayLayout") -> bool:
        return self.measures == other.measures and np.array_equal(self.positions, other.positions)

    def steering(self, sines: Floats) -> Samples:
        """From (..., A) to (..., E)."""
        return np.asarray(np.exp(-2j * np.pi * (sines @ self.positions)))

    def unfolded(self, sines: Floats) -> Floats:
        """Of the directions (P, A) that the array confuses, those nearest to broadside."""
        for fold in (*self.folds[::-1], *self.folds):
            sines = sines - np.round(sines @ fold / (fold @ fold))[:, np.newaxis] * fold
        return sines

    def grid(self, density: float) -> DirectionGrid:
        """With at least so many points in a beam's width, as far as directions do not fold."""
        if density not in self._grids:
            self._grids[density] = self._grid(density)
        return self._grids[density]

    def _grid(self, density: float) -> DirectionGrid:
        spans = np.full(len(self.aperture), 2.0)
        for fold in np.abs(self.folds[::-1]):
            if fold.sum() - fold.max() < 1e-6:  # along an axis
                spans[fold.argmax()] = fold.max()
        steps = spans / np.ceil(density * self.aperture * spans - 1e-9)
        return DirectionGrid.of(steps, np.minimum(spans / 2, 1))

    @property
    def search(self) -> DirectionGrid:
        """Fine enough to start a fit from."""
        return self.grid(8 if len(self.aperture) == 1 else 6)

    def beams(self, pulses: int) -> Samples:
        """(B, E): steering vectors that cover every direction.

        With few pulses the threshold rises faster with the number of beams, which leaves less to
        lose between two of them. A line's beams then stand closer.
        """
        return self._close_beams if pulses <= 32 and len(self.aperture) == 1 else self._wide_beams

    @cached_property
    def _close_beams(self) -> Samples:
        return self._beams(2.0)

    @cached_property
    def _wide_beams(self) -> Samples:
        return self._beams(1.5)

    def _beams(self, density: float) -> Samples:
        grid = self.grid(density)
        beams = self.steering(grid.sines[grid.visible][::-1])
        alike = np.abs(beams @ beams.conj().T) > _SAME_BEAM * beams.shape[1]
        kept = np.ones(len(beams), bool)
        for beam in range(len(beams)):
            kept[beam] = not (alike[beam, :beam] & kept[:beam]).any()
        return np.asarray(beams[kept])

    @cached_property
    def baselines(self) -> Baselines:
        apart = (self.positions[:, :, np.newaxis] - self.positions[:, np.newaxis]).round(9) + 0.0
        apart = apart.reshape(len(apart), -1)
        pairs = np.flatnonzero(np.where(apart[0] != 0, apart[0], apart[-1]) >= 0)
        pairs = pairs[np.lexsort(apart[::-1, pairs])]
        starts = np.flatnonzero(np.r_[True, np.diff(apart[:, pairs]).any(axis=0)])
        return Baselines(apart[:, pairs[starts]], pairs, starts)

    @property
    def correlation(self) -> float:
        """Between the errors of a plane's two sines, in white noise."""
        if len(self.positions) < 2:
            return 0.0
        y, z = self.positions
        return -float(y @ z) / math.sqrt((y @ y) * (z @ z))

    def warnings(self) -> list[str]:
        """For each way in which directions fold, up to two."""
        found: dict[str, str] = {}
        for fold in np.abs(self.folds):
            if (edge := math.hypot(*fold) / 2) < 1 - 1e-3:
                along = np.flatnonzero(self.measures)[fold > 1e-6].tolist()
                name = ("azimuth", "elevation")[along[0]] if len(along) == 1 else "oblique angles"
                found.setdefault(
                    name,
                    f"the array folds in {name} at ±{math.degrees(math.asin(edge)):.1f}° from "
                    "broadside: a target beyond that is reported at a nearer angle",
                )
        return list(found.values())[:2]


def _along_axes(places: Floats) -> tuple[Floats, tuple[bool, bool]]:
    """A line that is not vertical measures the angle from its own broadside."""
    places = places - places.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(places @ places.T / places.shape[1])
    if variances[1] < _FLAT**2:
        raise ValueError(
            "the elements are all but in one place; expected positions in wavelengths, not metres"
        )
    if variances[0] >= _FLAT**2:
        return places, (True, True)
    if places[0].std() < _FLAT:
        return places[1:], (False, True)
    return (math.copysign(1, axes[0, 1]) * axes[:, 1] @ places)[np.newaxis], (True, False)


def _aperture(along: Floats) -> float:
    """That of an evenly filled line with the same spread, and so the same main lobe."""
    gap = np.ptp(along) / (len(np.unique(along.round(6))) - 1)
    return math.sqrt(12 * along.var() + gap**2)


def _folds(positions: Floats, aperture: Floats) -> Floats:
    """The grating lobes: peaks of the pattern on a grid, each moved to fit its phases best."""
    elements = positions.shape[1]
    grid = DirectionGrid.of(1 / (6 * aperture), np.full(len(aperture), 2.0), radius=2)
    pattern = np.abs(grid.sums(np.ones((1, elements), np.complex128), positions)[0]) / elements
    shifts = grid.sines[grid.visible & (pattern > 0.9)]
    phasors = np.exp(2j * np.pi * shifts @ positions)
    turns = np.angle(phasors * phasors.sum(axis=1, keepdims=True).conj()) / (2 * np.pi)
    shifts = np.unique((shifts - turns @ np.linalg.pinv(positions)).round(9) + 0.0, axis=0)
    cosines = np.abs(np.exp(2j * np.pi * shifts @ positions).mean(axis=1))
    lengths = np.linalg.norm(shifts, axis=1)
    wanted = np.flatnonzero((cosines > _FOLD) & (lengths > 1e-6))
    # The shortest few make up all the others.
    return np.asarray(shifts[wanted[lengths[wanted].argsort(kind="stable")][:8]])
