"""A frame's 16-bit words, which have nothing to mark a chirp, and the orders in which they come."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import join_parts
from anmf.recordings.fast_time import unwrapped
from anmf.recordings.ti.antennas import MOST_RECEIVERS
from anmf.recordings.ti.config import TiConfig

WORD = np.dtype("<i2")

# No receiver is this quiet: so many blocks of zero words in a row are a lost packet.
_BLOCK_WORDS, _ZERO_BLOCKS = 8, 4


class WordOrder(NamedTuple):
    name: str
    lanes: int
    interleaved: bool
    """Whether the receivers take turns sample by sample, and not chirp by chirp."""
    run: int
    """The words of I that come before their Q."""


ORDERS = (
    WordOrder("2 lanes", 2, False, 2),
    WordOrder("2 lanes, with I and Q in turn", 2, False, 1),
    WordOrder("2 lanes, with the receivers in turn", 2, True, 2),
    WordOrder("4 lanes", 4, True, 4),
    WordOrder("4 lanes, with I and Q in turn", 4, True, 1),
)


@dataclass(frozen=True)
class WordFormat:
    config: TiConfig
    order: WordOrder
    live_lanes: tuple[int, ...] = ()
    """Those of four that were found to carry the receivers, where the others are idle."""

    @classmethod
    def candidates(cls, config: TiConfig, lanes: int | None = None) -> list[Self]:
        """With so many lanes if they are given. The one that is expected comes first."""
        orders = [order for order in ORDERS if lanes in (None, order.lanes)]
        orders.sort(key=lambda order: order.lanes != config.lanes)
        return [each for order in orders if (each := cls(config, order))._is_possible()]

    def _is_possible(self) -> bool:
        if self.config.is_complex:
            return self.frame_words % (2 * self.order.run) == 0
        return self.order.run == self.order.lanes and self.order.interleaved == (
            self.order.lanes == 4
        )

    @property
    def _slots(self) -> int:
        return MOST_RECEIVERS if self.order.lanes == 4 else len(self.config.receivers)

    @property
    def has_idle_lanes(self) -> bool:
        return self._slots > len(self.config.receivers)

    @property
    def frame_words(self) -> int:
        config = self.config
        chirps = config.loops * len(config.transmitters)
        return chirps * self._slots * config.samples * (1 + config.is_complex)

    def samples(self, words: NDArray[Any]) -> NDArray[Any]:
        """Frames × loops × elements × samples, with NaN where a packet was filled with zeros."""
        values = signed(words, self.config.adc_bits).astype(np.float32).ravel()
        loop_words = self.frame_words // self.config.loops
        if (lost := _zero_runs(np.ravel(words), loop_words)) is not None:
            values[lost] = np.nan
        if self.config.is_complex:
            parts = values.reshape(-1, 2, self.order.run).transpose(1, 0, 2)
            joined = np.empty(len(values) // 2, np.complex64)
            # One strided copy for each word of a run is far quicker than one with short rows.
            for at in range(self.order.run):
                real, imaginary = parts[::-1, :, at] if self.config.sample_swap else parts[..., at]
                joined.real[at :: self.order.run] = real
                joined.imag[at :: self.order.run] = imaginary
            return self._arranged(joined)
        return self._arranged(values)

    def _arranged(self, samples: NDArray[Any]) -> NDArray[Any]:
        config = self.config
        if self.order.interleaved:
            samples = samples.reshape(-1, config.samples, self._slots).transpose(0, 2, 1)
            if self.has_idle_lanes:
                samples = samples[:, list(self.live_lanes or config.receivers)]
        return in_frames(samples, config)

    def words(self, frame: NDArray[np.complex128]) -> NDArray[np.int16]:
        """What a radar would send for a frame of loops × elements × samples."""
        config = self.config
        chirps = frame.reshape(-1, len(config.receivers), config.samples)
        if self.order.interleaved:
            lanes = np.zeros((len(chirps), config.samples, self._slots), complex)
            used = list(config.receivers) if self.order.lanes == 4 else slice(None)
            lanes[..., used] = chirps.transpose(0, 2, 1)
            chirps = lanes
        values = chirps.real
        if config.is_complex:
            runs = chirps.reshape(-1, self.order.run)
            values = np.stack([runs.real, runs.imag][:: -1 if config.sample_swap else 1], axis=1)
        rail = 2 ** (config.adc_bits - 1)
        return np.rint(values).clip(-rail, rail - 1).astype(WORD).ravel()

    def with_live_lanes(self, words: NDArray[Any]) -> Self:
        if not self.has_idle_lanes:
            return self
        run = self.order.run if self.config.is_complex else MOST_RECEIVERS
        parts = 1 + self.config.is_complex
        by_lane = words.reshape(-1, MOST_RECEIVERS // run, parts, run).any(axis=(0, 2))
        live = tuple(np.flatnonzero(by_lane).tolist())
        return replace(self, live_lanes=live) if len(live) == len(self.config.receivers) else self


def of_expected_size(formats: list[WordFormat]) -> list[WordFormat]:
    """Those whose frames are as long as the first's. Packets are placed before words are seen."""
    return [each for each in formats if each.frame_words == formats[0].frame_words]


def in_frames(samples: NDArray[Any], config: TiConfig) -> NDArray[Any]:
    """A falling sweep, read backwards, is a rising one."""
    return samples.reshape(-1, *config.frame_shape)[..., :: 1 if config.slope_hz_per_s > 0 else -1]


def signed(words: NDArray[Any], bits: int) -> NDArray[Any]:
    """Two's complement in the ADC's bits, though the words may have been saved unsigned."""
    if words.dtype.kind == "c":
        return join_parts(signed(words.real, bits), signed(words.imag, bits))
    if words.dtype != WORD:
        words = unwrapped(np.rint(words) if words.dtype.kind == "f" else words)
    return (words << 16 - bits) >> 16 - bits if bits < 16 else words


def _zero_runs(words: NDArray[Any], loop_words: int) -> NDArray[np.bool_] | None:
    count = len(words) // _BLOCK_WORDS
    blocks = words[: count * _BLOCK_WORDS].reshape(count, _BLOCK_WORDS)
    maybe = np.flatnonzero(blocks[:, 0] == 0)
    zero, last = maybe[~blocks[maybe].any(axis=1)], _ZERO_BLOCKS - 1
    starts = zero[:-last][zero[last:] - zero[:-last] == last]
    if not len(starts):
        return None
    marked = np.zeros(count + 3, bool)  # a run may reach into the block on each side
    for step in range(_ZERO_BLOCKS + 2):
        marked[starts + step] = True
    is_zero = words == 0
    lost = np.repeat(marked[1:], _BLOCK_WORDS)[: len(words)] & is_zero
    if len(loops := is_zero.reshape(-1, loop_words)) > 1 and not is_zero.all():
        lost.reshape(loops.shape)[:, loops.all(axis=0)] = False  # a dead receiver
    return np.asarray(lost)
