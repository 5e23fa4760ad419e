"""Named clutter scenes, each with a target direction on, near and far from its clutter.

A scene is written `name` or `name:key=value,...`, or is the path of a `.npy` covariance.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from anmf.errors import InvalidInputError
from anmf.evaluation.simulation import clutter
from anmf.evaluation.simulation.clutter import Complexes, Reals
from anmf.model.steering import space_time_steering

_JAMMER_FREQUENCIES = (-0.38, -0.21, -0.07, 0.12)
_WORST_CONDITION = 1e13  # beyond it, double precision cannot whiten by the covariance
_LIMITS = {
    "correlation": (0.0, 0.99999),
    "doppler": (-0.5, 0.5),
    "width": (0.0, 0.5),
    "cnr_db": (-50.0, 100.0),
    "jnr_db": (-50.0, 100.0),
}


@dataclass(frozen=True)
class Scene:
    """A true covariance of mean power 1, and the Dopplers of its named target directions."""

    covariance: Complexes
    directions: Mapping[str, float]
    elements: int = 1

    @property
    def pulses(self) -> int:
        return len(self.covariance) // self.elements

    def steering(self, direction: str) -> Complexes:
        """The vector, of squared norm N, for a named direction, a Doppler or a `.npy` file."""
        if direction.endswith(".npy"):
            vector = _load(direction, (len(self.covariance),), "steering vector")
            return np.asarray(vector / np.sqrt(np.mean(np.abs(vector) ** 2)))
        doppler = self.doppler(direction)
        vector = space_time_steering(0.0, doppler, elements=self.elements, pulses=self.pulses)
        return np.asarray(vector, dtype=np.complex128)

    def doppler(self, direction: str) -> float:
        """Of a named direction, or as written."""
        doppler = self.directions.get(direction)
        if doppler is None:
            doppler = _number("doppler", direction)
        if doppler is None:
            choices = "".join(f"{name}, " for name in self.directions)
            raise InvalidInputError(
                "bad_steering",
                f"in this clutter the steering is {choices}a normalised Doppler from -0.5 to 0.5 "
                f"or a .npy vector, not {direction!r}",
            )
        return doppler


def _around(centre: float) -> dict[str, float]:
    offsets = {"on": 0.0, "near": 0.08, "far": 0.42}
    return {name: math.remainder(centre + offset, 1) for name, offset in offsets.items()}


def _white(dimension: int) -> Scene:
    return Scene(np.eye(dimension, dtype=np.complex128), {"far": 0.17})


def _toeplitz(dimension: int, correlation: float = 0.96, doppler: float = -0.25) -> Scene:
    covariance = clutter.exponential_covariance(dimension, correlation=correlation, doppler=doppler)
    return Scene(covariance, _around(doppler))


def _spectrum(dimension: int, width: float = 0.02, doppler: float = 0, cnr_db: float = 40) -> Scene:
    covariance = clutter.gaussian_spectrum_covariance(
        dimension, width=width, doppler=doppler, cnr_db=cnr_db
    )
    return Scene(covariance, _around(doppler))


def _jammers(dimension: int, jnr_db: float = 30) -> Scene:
    covariance = clutter.jammer_covariance(
        dimension, frequencies=_JAMMER_FREQUENCIES, jnr_db=jnr_db
    )
    last = _JAMMER_FREQUENCIES[-1]
    return Scene(covariance, {"on": last, "near": last + 0.5 / dimension, "far": 0.37})


def _elements(dimension: int) -> int:
    """Of the squarest array of elements × pulses."""
    return max(d for d in range(1, math.isqrt(dimension) + 1) if dimension % d == 0)


def _ridge(dimension: int, cnr_db: float = 40) -> Scene:
    elements = _elements(dimension)
    if elements == 1:
        raise InvalidInputError(
            "bad_clutter", f"a ridge needs elements × pulses, but dimension {dimension} is prime"
        )
    pulses = dimension // elements
    covariance = clutter.ridge_covariance(elements=elements, pulses=pulses, cnr_db=cnr_db)
    return Scene(covariance, {"on": 0.0, "near": 0.5 / pulses, "far": 0.42}, elements)


def _ar2(frequency: Reals) -> Reals:
    poles = np.array([[0.97], [0.9 * np.exp(2j * np.pi * 0.15)]])
    return np.asarray(np.prod(np.abs(1 - poles * np.exp(-2j * np.pi * frequency)) ** -2, axis=0))


def _two_peaks(frequency: Reals) -> Reals:
    """Narrow ground clutter, and broad rain that has a hundredth of its power."""
    ground, rain = frequency / 0.01, (frequency - 0.2) / 0.04
    return np.asarray(np.exp(-(ground**2) / 2) + np.exp(-(rain**2) / 2) / 400)


def _power_law(frequency: Reals) -> Reals:
    return np.asarray(1 / (1 + np.abs(frequency / 0.01) ** 3))


def _wideband(frequency: Reals) -> Reals:
    """Two jammers, each flat over a tenth of the band."""
    return np.asarray((np.abs(frequency) < 0.05) | (np.abs(frequency + 0.3) < 0.05), dtype=float)


def _shaped(density: Callable[[Reals], Reals]) -> Callable[..., Scene]:
    def build(dimension: int, cnr_db: float = 40) -> Scene:
        return Scene(clutter.spectral_covariance(dimension, density, cnr_db), _around(0))

    return build


_BUILDERS: dict[str, Callable[..., Scene]] = {
    "white": _white,
    "toeplitz": _toeplitz,
    "spectrum": _spectrum,
    "jammers": _jammers,
    "ridge": _ridge,
    "ar2": _shaped(_ar2),
    "two-peaks": _shaped(_two_peaks),
    "power-law": _shaped(_power_law),
    "wideband": _shaped(_wideband),
}


def standard_scenes(dimension: int) -> list[str]:
    """The scenes of the tables. A prime dimension has no ridge."""
    scenes = ["white", "toeplitz", "spectrum", "jammers:jnr_db=30", "jammers:jnr_db=60"]
    return [*scenes, "ridge"] if _elements(dimension) > 1 else scenes


def build_scene(text: str, dimension: int) -> Scene:
    """The scene that `text` describes."""
    if text.endswith(".npy"):
        return _from_file(text, dimension)
    name, _, settings = text.partition(":")
    if name not in _BUILDERS:
        raise InvalidInputError(
            "bad_clutter",
            f"the clutter is one of {', '.join(_BUILDERS)} or a .npy covariance, not {name!r}",
        )
    _, *keys = inspect.signature(_BUILDERS[name]).parameters
    values = {}
    for setting in filter(None, settings.split(",")):
        key, _, number = setting.strip().partition("=")
        if key not in keys:
            raise InvalidInputError(
                "bad_clutter", f"{name} takes {', '.join(keys) or 'no setting'}, not {key!r}"
            )
        values[key] = _number(key, number)
        if values[key] is None:
            low, high = _LIMITS[key]
            raise InvalidInputError(
                "bad_clutter", f"{key} is a number from {low:g} to {high:g}, not {number!r}"
            )
    return _BUILDERS[name](dimension, **values)


def _number(key: str, text: str) -> float | None:
    low, high = _LIMITS[key]
    try:
        return float(text) if low <= float(text) <= high else None
    except ValueError:
        return None


def _from_file(path: str, dimension: int) -> Scene:
    matrix = _load(path, (dimension, dimension), "covariance")
    if not np.allclose(matrix, matrix.conj().T, rtol=0, atol=1e-5):
        raise InvalidInputError("bad_clutter", f"the covariance in {path} is not Hermitian")
    matrix = (matrix + matrix.conj().T) / 2
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] * _WORST_CONDITION <= abs(eigenvalues[-1]):
        raise InvalidInputError(
            "bad_clutter",
            f"the covariance in {path} is not positive definite: add the receiver's noise to it",
        )
    return Scene(matrix / eigenvalues.mean(), {})


def _load(path: str, shape: tuple[int, ...], what: str) -> Complexes:
    """The array in a file, scaled so that its largest entry has magnitude 1."""
    try:
        with open(path, "rb") as file:
            array = np.lib.format.read_array(file, allow_pickle=False).astype(np.complex128)
    except (OSError, ValueError, TypeError) as error:
        raise InvalidInputError("bad_file", f"cannot read a {what} from {path}: {error}") from error
    if array.shape != shape:
        raise InvalidInputError(
            "bad_file",
            f"--dimension {shape[0]} needs a {what} shaped {shape}, but {path} holds {array.shape}",
        )
    if not np.isfinite(array).all() or not array.any():
        raise InvalidInputError("bad_file", f"the {what} in {path} must be finite and not all zero")
    return np.asarray(array / np.abs(array).max())
