"""Compound-Gaussian clutter: x = √τ L z, with C = LLᴴ, z standard complex normal, τ the texture.

Every covariance here has mean power 1 (tr C = N). A component at normalised frequency f turns as
exp(+j2πfk) along the snapshot, as the Doppler steering vector does.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, special

from anmf.detection import doppler_steering
from anmf.errors import InvalidInputError
from anmf.model.grid import wrapped

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_RIDGE_PATCHES = 181
_SPECTRUM_POINTS = 2**14
_SMALLEST_K_SHAPE = 0.05  # below it, draws of the texture underflow to zero


def exponential_covariance(dimension: int, *, correlation: float, doppler: float) -> Complexes:
    """Toeplitz clutter centred on `doppler`, correlated by `correlation`^k at lag k."""
    return _stationary(correlation ** np.arange(dimension, dtype=float), doppler)


def gaussian_spectrum_covariance(
    dimension: int, *, width: float, doppler: float, cnr_db: float
) -> Complexes:
    """A Gaussian Doppler spectrum of standard deviation `width`, `cnr_db` above white noise."""
    envelope = np.exp(-2 * (np.pi * width * np.arange(dimension)) ** 2)
    return _over_noise(_stationary(envelope, doppler), cnr_db)


def spectral_covariance(
    dimension: int, density: Callable[[Reals], Reals], cnr_db: float
) -> Complexes:
    """Any Doppler spectrum, given at any scale from -0.5 to 0.5, `cnr_db` above white noise."""
    lags = np.fft.ifft(density(np.asarray(np.fft.fftfreq(_SPECTRUM_POINTS), dtype=float)))[
        :dimension
    ]
    return _over_noise(np.asarray(linalg.toeplitz(lags / lags[0].real)), cnr_db)


def jammer_covariance(dimension: int, *, frequencies: Sequence[float], jnr_db: float) -> Complexes:
    """Point jammers, each `jnr_db` above white noise."""
    return _over_noise(np.sum([_line(dimension, f) for f in frequencies], axis=0), jnr_db)


def ridge_covariance(*, elements: int, pulses: int, cnr_db: float) -> Complexes:
    """Ground clutter of a side-looking array, whose Doppler equals its spatial frequency.

    The order is element-major: index = pulses * element + pulse.
    """
    frequencies = 0.5 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, _RIDGE_PATCHES))
    patches = [np.kron(_line(elements, f), _line(pulses, f)) for f in frequencies]
    return _over_noise(np.mean(patches, axis=0), cnr_db)


def _stationary(envelope: Reals, frequency: float) -> Complexes:
    column = envelope * doppler_steering(frequency, len(envelope))
    return np.asarray(linalg.toeplitz(column), dtype=np.complex128)


def _line(dimension: int, frequency: float) -> Complexes:
    return _stationary(np.ones(dimension), frequency)


def _over_noise(interference: Complexes, ratio_db: float) -> Complexes:
    total = 10 ** (ratio_db / 10) * interference + np.eye(len(interference))
    return np.asarray(total / total.diagonal().real.mean(), dtype=np.complex128)


@dataclass(frozen=True)
class Texture:
    """The law of a snapshot's power τ, which has mean 1.

    `k` is a gamma law of the given shape ν. `t` is the inverse gamma law that gives Student-t
    clutter with `shape` degrees of freedom.
    """

    family: Literal["gaussian", "k", "t"] = "gaussian"
    shape: float = math.inf

    def __post_init__(self) -> None:
        if self.family == "k" and not _SMALLEST_K_SHAPE <= self.shape < math.inf:
            raise InvalidInputError(
                "bad_texture",
                f"K clutter needs a finite shape of {_SMALLEST_K_SHAPE} or more, not {self.shape}",
            )
        if self.family == "t" and not 2 < self.shape < math.inf:
            raise InvalidInputError(
                "bad_texture",
                "Student-t clutter has a mean power only with more than 2 (and finitely many) "
                f"degrees of freedom, not {self.shape}",
            )

    @classmethod
    def parse(cls, text: str) -> "Texture":
        """Read `gaussian`, `k:SHAPE` or `t:DEGREES`."""
        family, _, number = text.strip().lower().partition(":")
        if family == "gaussian" and not number:
            return cls()
        refusal = InvalidInputError(
            "bad_texture", f"a texture is gaussian, k:SHAPE or t:DEGREES (as k:0.5), not {text!r}"
        )
        if family not in ("k", "t"):
            raise refusal
        try:
            shape = float(number)
        except ValueError:
            raise refusal from None
        return cls("k" if family == "k" else "t", shape)

    def __str__(self) -> str:
        return self.family if self.family == "gaussian" else f"{self.family}:{self.shape:g}"

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Reals:
        """Independent powers."""
        if self.family == "gaussian":
            return np.ones(size)
        return self._from_gamma(rng.standard_gamma(self._gamma_shape, size))

    def quadrature(self) -> tuple[Reals, Reals]:
        """Powers and weights for a mean over the texture, reaching 1e-12 into both tails."""
        if self.family == "gaussian":
            return np.ones(1), np.ones(1)
        logits = np.linspace(-28, 28, 561)
        below, above = special.expit(logits), special.expit(-logits)
        quantiles = np.where(
            logits < 0,
            special.gammaincinv(self._gamma_shape, below),
            special.gammainccinv(self._gamma_shape, above),
        )
        weights = below * above
        return self._from_gamma(quantiles), weights / weights.sum()

    @property
    def _gamma_shape(self) -> float:
        return self.shape if self.family == "k" else self.shape / 2

    def _from_gamma(self, gamma: NDArray[Any]) -> Reals:
        shape = self._gamma_shape
        return np.asarray(gamma / shape if self.family == "k" else (shape - 1) / gamma)


GAUSSIAN = Texture()


def complex_normal(rng: np.random.Generator, size: tuple[int, ...]) -> Complexes:
    """Independent circular normal samples of power 1."""
    return rng.normal(scale=math.sqrt(0.5), size=(*size, 2)).view(np.complex128)[..., 0]


def draw_clutter(
    rng: np.random.Generator,
    covariance: Complexes,
    size: tuple[int, ...],
    texture: Texture = GAUSSIAN,
) -> Complexes:
    """Independent snapshots, shaped (*size, N).

    The texture has a stream of its own, so one seed gives the same speckle under every texture.
    """
    dimension = len(covariance)
    white = complex_normal(rng, (math.prod(size), dimension))
    speckle = (white @ np.linalg.cholesky(covariance).T).reshape(*size, dimension)
    speckle *= np.sqrt(texture.draw(rng.spawn(1)[0], (*size, 1)))
    return speckle


def draw_gaussian_spectrum(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    cnr_db: float = 30,
    width: float = 0.03,
    doppler: float = 0.0,
) -> Complexes:
    """Rows with a Gaussian spectrum and no noise, by FFT, which is quick for long ones."""
    spectrum = np.exp(-((wrapped(np.arange(shape[-1]) / shape[-1] - doppler) / width) ** 2) / 2)
    spectrum *= 10 ** (cnr_db / 10) / spectrum.mean()
    return np.fft.ifft(complex_normal(rng, shape) * np.sqrt(spectrum), norm="ortho")


def draw_tones(rng: np.random.Generator, dopplers: ArrayLike, pulses: int) -> Complexes:
    """Of power 1, at random phases."""
    phases = np.exp(2j * np.pi * rng.random((*np.shape(dopplers), 1)))
    return np.asarray(phases * doppler_steering(dopplers, pulses))
