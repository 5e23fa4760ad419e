"""Where a TI board's virtual elements are, and the factors that bring them into phase.

Seen from behind the board, y runs to the left and z upwards. TI counts half wavelengths to the left
and downwards in its tables of boards, and to the right and upwards in `antGeometry0` and 1.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import RecordingError
from anmf.recordings.options import TiBoard
from anmf.recordings.ti.commands import Commands

MOST_RECEIVERS = 4
_CALIBRATION = "compRangeBiasAndRxChanPhase"
_LOWEST_AUTOMOTIVE_GHZ = 70

Place = tuple[float, float]
Element = tuple[int, int]
"""Its transmitter and its receiver, counted from 0."""


class Antennas(NamedTuple):
    positions: tuple[Place, ...] | None
    """Each element's y and z in wavelengths, or None if they are in doubt."""
    corrections: tuple[complex, ...]
    """What each element's samples must be multiplied by."""
    notes: tuple[str, ...] = ()


class _Board(NamedTuple):
    transmitters: Sequence[Place]
    receivers: Sequence[Place]
    signs: Sequence[int] = (1, 1, 1, 1)
    """A receiver that is fed from the other side has the opposite sign."""

    def places(self, elements: Sequence[Element]) -> NDArray[np.float64]:
        return np.array([np.add(self.transmitters[t], self.receivers[r]) for t, r in elements])

    @property
    def elements(self) -> list[Element]:
        return [(t, r) for t in range(len(self.transmitters)) for r in range(MOST_RECEIVERS)]


_LINE = (0, 0), (0.5, 0), (1, 0), (1.5, 0)
_BOOST = _Board([(0, 0), (1, 0.5), (2, 0)], _LINE)
_BOARDS = {
    TiBoard.BOOST: _BOOST,
    TiBoard.ISK: _BOOST,
    TiBoard.ODS: _Board(
        [(0, 0), (1, 0), (1, -1)], [(0, 0), (0, -0.5), (0.5, -0.5), (0.5, 0)], (1, -1, -1, 1)
    ),
    TiBoard.AOP: _Board(
        [(0, 0), (1, -1), (0, -1)], [(0.5, -0.5), (0.5, 0), (0, -0.5), (0, 0)], (1, -1, 1, -1)
    ),
    TiBoard.AWR1642: _Board([(0, 0), (2, 0)], _LINE),
    TiBoard.AWR1843_AOP: _Board([(0, 0), (0, -0.5), (0, -1)], _LINE[::-1]),
    TiBoard.AWR2944: _Board([(0, 0), (1, 0.8), (2, 0), (4, 0)], _LINE),
}


class _DoubtError(Exception):
    """Why the layout cannot be told."""


def _slots(elements: Sequence[Element]) -> list[int]:
    """Their places in a line that lists every receiver of every transmitter, on or not."""
    return [MOST_RECEIVERS * transmitter + receiver for transmitter, receiver in elements]


def antennas_of(
    commands: Commands, name: str, elements: Sequence[Element], board: TiBoard | None
) -> Antennas:
    """`board` overrides the layout of the file, whose calibration still applies."""
    factors, notes = _calibration(commands, elements), list[str]()
    try:
        if board is None and {"antGeometry0", "antGeometry1", "antGeometryCfg"} & {*commands.lines}:
            places, signs = _stated_layout(commands, elements)
        else:
            board = board or _likely_board(commands, name, elements, notes)
            places, signs = _board_layout(board, elements)
    except _DoubtError as doubt:
        note = (
            f"The antenna layout is in doubt: {doubt}. So one element is used, and plots have no "
            f"angle. Name the board with --ti-board {'|'.join(TiBoard)}."
        )
        return Antennas(None, (1,) * len(elements), (note,))
    # A calibration that was measured on the board has the signs in it already.
    if _agreement(factors * signs, elements) <= _agreement(factors, elements):
        factors = factors * signs
    positions = tuple((y + 0.0, z + 0.0) for y, z in places.tolist())
    return Antennas(positions, tuple(factors.tolist()), tuple(notes))


def _calibration(commands: Commands, elements: Sequence[Element]) -> NDArray[np.complex128]:
    table = _calibration_table(commands)
    if np.all(table == table[:1]) and (not len(table) or table[0]):
        return np.ones(len(elements), np.complex128)
    slots = _slots(elements)
    if max(slots) >= len(table) or not table[slots].all():
        raise RecordingError(
            f"{_CALIBRATION} needs a range bias, and then a pair that is not 0 0 for each of the "
            f"{MOST_RECEIVERS} receivers of transmitters 1 to {max(slots) // MOST_RECEIVERS + 1}"
        )
    return np.asarray(table[slots] / np.abs(table[slots]).max())


def _calibration_table(commands: Commands) -> NDArray[np.complex128]:
    parts = commands.last(_CALIBRATION)[1:]
    return np.array(parts[: len(parts) // 2 * 2], np.float64).view(np.complex128)


def _agreement(factors: NDArray[np.complex128], elements: Sequence[Element]) -> float:
    """The number of elements if each transmitter's receivers have one phase, and else less."""
    sums = np.zeros(max(elements)[0] + 1, np.complex128)
    np.add.at(sums, [transmitter for transmitter, _ in elements], np.exp(1j * np.angle(factors)))
    return round(float(np.abs(sums).sum()), 6)


def _board_layout(
    board: TiBoard, elements: Sequence[Element]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    known = _BOARDS[board]
    if (highest := max(elements)[0] + 1) > len(known.transmitters):
        raise RecordingError(f"transmitter {highest} fires, and the board {board} has none")
    return known.places(elements), np.array([known.signs[receiver] for _, receiver in elements])


def _stated_layout(
    commands: Commands, elements: Sequence[Element]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    if fields := commands.last("antGeometryCfg"):
        *cells, across, down = fields
        slots = _slots(elements)
        if len(cells) % 2 or 2 * max(slots) >= len(cells) or min(across, down) <= 0:
            raise RecordingError(
                "antGeometryCfg needs a row and a column for each element, and then two spacings"
            )
        rows, columns = np.reshape(cells, (-1, 2))[slots].T
        return np.c_[columns * across, (rows.max() - rows) * down], np.ones(len(slots), np.int64)
    right, up = commands.last("antGeometry0"), commands.last("antGeometry1")
    signs = np.array(commands.last("antPhaseRot", *[1] * len(right)))
    if not len(right) == len(up) == len(signs) >= len(elements) or np.any(np.abs(signs) != 1):
        raise RecordingError(
            "antGeometry0, antGeometry1 and antPhaseRot need one value each for every element, "
            f"of which there are {len(elements)}, and those of antPhaseRot are 1 or -1"
        )
    places = np.c_[np.negative(right), up] / 2
    # The lines are in the order of firing, but are often copied whole from a board's example.
    for board in _BOARDS.values():
        whole = board.places(board.elements)
        is_board = whole.shape == places.shape and not np.ptp(places - whole, axis=0).any()
        if is_board and set(elements) <= set(board.elements):
            slots = [board.elements.index(element) for element in elements]
            copied = "antPhaseRot" in commands.lines
            return whole[slots], (signs if copied else np.resize(board.signs, len(whole)))[slots]
    if len(right) > len(elements):
        raise _DoubtError(f"antGeometry0 has {len(right)} elements, and {len(elements)} are on")
    return places, signs.astype(np.int64)


def _likely_board(
    commands: Commands, name: str, elements: Sequence[Element], notes: list[str]
) -> TiBoard:
    platform, table = commands.platform.upper(), _calibration_table(commands)
    family, signs = platform[3:5], _receiver_signs(commands)
    if marked := re.search("AOP|ODS", platform):
        board = TiBoard.AWR1843_AOP if family == "18" else TiBoard(marked[0].lower())
        if signs not in (_BOOST.signs, _BOARDS[board].signs):
            raise _DoubtError(f"the receivers' signs are not those of an {commands.platform}")
        return board
    if signs != _BOOST.signs:
        raise _DoubtError("receivers have opposite signs, as on ODS and AOP boards")
    if re.search("aop|(?<![a-z])ods", name.lower()):
        raise _DoubtError("only the file's name speaks of an ODS or AOP board")
    transmitter_mask = commands.last("channelCfg")[1]
    if family in ("25", "29") or transmitter_mask >= 0b1000 or len(commands.last("frameCfg")) == 8:
        return TiBoard.AWR2944
    if commands.last("profileCfg")[1] < _LOWEST_AUTOMOTIVE_GHZ:
        if commands.from_studio:
            raise _DoubtError("mmWave Studio does not say which 60 GHz board it drove")
        if not len(table) and "ISK" not in platform:
            notes.append(
                "The file does not show its board. It is taken for an ISK: see --ti-board."
            )
        return TiBoard.ISK
    third_is_on = transmitter_mask >= 0b100 or max(elements)[0] >= 2
    has_third = family != "16" if family else len(table) > 8 or commands.lanes == 4
    if third_is_on or has_third:
        return TiBoard.BOOST
    if not family and not len(table) and max(elements)[0] == 1:
        notes.append(
            "The file does not show its board. It is taken for an xWR1642, whose transmitter 2 "
            "is in line with the others: see --ti-board."
        )
    return TiBoard.AWR1642


def _receiver_signs(commands: Commands) -> tuple[int, ...]:
    """Of ODS and AOP boards or of none, those that the calibration or `antPhaseRot` fits best."""
    tables = _calibration_table(commands), np.array(commands.last("antPhaseRot"))
    patterns = [tuple(_BOARDS[board].signs) for board in (TiBoard.ISK, TiBoard.ODS, TiBoard.AOP)]
    for table in tables:
        rows = table[: len(table) // MOST_RECEIVERS * MOST_RECEIVERS].reshape(-1, MOST_RECEIVERS)
        fits = np.abs(rows @ np.transpose([*patterns, (1, 1, -1, -1)])).sum(axis=0)
        if best := int(fits.argmax()):
            return patterns[best] if best < len(patterns) else ()
    return patterns[0]
