"""How a TI mmWave radar was set up, from its `.cfg` file or from mmWave Studio's JSON."""

from dataclasses import dataclass
from pathlib import Path

from scipy.constants import speed_of_light

from anmf.recordings.arrays import Acquisition, RecordingError
from anmf.recordings.options import TiBoard
from anmf.recordings.text.lines import text_encoding
from anmf.recordings.ti.antennas import MOST_RECEIVERS, Antennas, antennas_of
from anmf.recordings.ti.commands import UNCODED, Commands, cfg_commands
from anmf.recordings.ti.studio import studio_commands

_LARGEST_FILE = 1 << 20
_MOST_CHIRPS = 4096  # in a loop; the radars hold 512
_FOUR_LANE_FAMILIES = "12", "14", "22"
_ONE_TRANSMITTER = {1, 2, 4, 8}


@dataclass(frozen=True)
class TiConfig:
    name: str
    start_hz: float
    """The frequency at the first sample."""
    slope_hz_per_s: float
    sample_rate_hz: float
    samples: int
    chirp_interval_s: float
    transmitters: tuple[int, ...]
    """The mask of each chirp of a loop, in the order of firing."""
    receivers: tuple[int, ...]
    """Counted from 0."""
    loops: int
    frames: int
    """0 is endless."""
    frame_interval_s: float
    adc_bits: int
    is_complex: bool
    image_band: bool
    sample_swap: bool
    lanes: int
    antennas: Antennas
    range_bias_m: float
    notes: tuple[str, ...]

    @property
    def frame_shape(self) -> tuple[int, int, int]:
        """Loops × virtual elements × samples."""
        return self.loops, len(self.transmitters) * len(self.receivers), self.samples

    @property
    def range_step_m(self) -> float:
        return speed_of_light * self.sample_rate_hz / (2 * abs(self.slope_hz_per_s) * self.samples)

    @property
    def wavelength_m(self) -> float:
        """At the middle of the sampled sweep."""
        swept = self.slope_hz_per_s * self.samples / self.sample_rate_hz
        return speed_of_light / (self.start_hz + swept / 2)

    @property
    def prf_hz(self) -> float:
        return 1 / (len(self.transmitters) * self.chirp_interval_s)

    def acquisition(self) -> Acquisition:
        turn, elements = len(self.transmitters), self.frame_shape[1]
        geometry = {
            "range_step_m": self.range_step_m,
            "wavelength_m": self.wavelength_m,
            "prf_hz": self.prf_hz,
        }
        return Acquisition(
            "frame,chirp,element,sample",
            geometry=geometry
            | ({"range_start_m": -self.range_bias_m} if self.range_bias_m else {}),
            frame_interval_s=self.frame_interval_s,
            positions=self.antennas.positions or (None,) * elements,
            element_delays=tuple(at / turn for at in range(turn) for _ in self.receivers),
            element_corrections=self.antennas.corrections,
            image_band=self.image_band,
            raw=True,
            has_gaps=True,
        )


def read_config(path: Path, board: TiBoard | None = None) -> TiConfig:
    return parse_config(config_text(path), path.name, board)


def config_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE)
    except OSError as error:
        raise RecordingError(f"cannot read {str(path)!r}: {error.strerror}") from error
    encoding = text_encoding(content)
    if encoding is None:
        raise RecordingError(f"{path.name!r} is not text: --ti-config takes the radar's .cfg file")
    return content.decode(encoding, errors="replace").lstrip("\ufeff")


def _is_json(text: str) -> bool:
    return text.lstrip().startswith("{") or '"mmWaveDevices"' in text


def parse_config(text: str, name: str, board: TiBoard | None = None) -> TiConfig:
    try:
        return _config((studio_commands if _is_json(text) else cfg_commands)(text), name, board)
    except RecordingError as error:
        raise RecordingError(f"{name!r}: {error.detail}") from None


def _config(commands: Commands, name: str, board: TiBoard | None) -> TiConfig:
    _check_supported(commands)
    frame = commands.last("frameCfg")
    first, last, loops, frames = map(int, frame[:4])
    # An AWR2944's line has the count of samples before the period.
    period_ms = frame[5] if len(frame) == 8 else frame[4]
    profiles, masks = _chirps(commands, first, last)
    _, start_ghz, idle_us, adc_start_us, ramp_us, _, _, slope, _, samples, ksps = profiles[0][:11]
    receiver_mask = int(commands.last("channelCfg")[0])
    bits, adc_format = commands.last("adcCfg", 2, 1)[:2]
    # Older devices have no subframe field in front.
    buffers_real, swap, separate = commands.last("adcbufCfg", adc_format == 0, 0, 1, 1)[-4:-1]
    start_hz = 1e9 * start_ghz + 1e6 * slope * adc_start_us
    for label, value in {
        "samples": int(samples) - 1,
        "a sample rate": ksps,
        "a slope": abs(slope),
        "a start frequency": min(start_hz, start_hz + 1e9 * slope * samples / (ksps or 1)),
        "a chirp time": idle_us + ramp_us,
        "loops": loops,
        "a frame period": period_ms,
    }.items():
        if value <= 0:
            raise RecordingError(f"profileCfg and frameCfg need {label} above 0")
    if not 0 < receiver_mask < 1 << MOST_RECEIVERS or bits not in (0, 1, 2):
        raise RecordingError("channelCfg needs a receiver mask of 1 to 15, and adcCfg bits 0 to 2")
    if adc_format not in (0, 1, 2):
        raise RecordingError(f"adcCfg has the format {adc_format:g}; expected 0, 1 or 2")
    notes = list(commands.notes)
    if len(frame) == 8 and frame[4] != samples:
        notes.append(
            "Warning: frameCfg and profileCfg differ on the samples. profileCfg is followed."
        )
    if bool(buffers_real) != (adc_format == 0):
        notes.append("Warning: adcCfg and adcbufCfg differ on real samples. adcCfg is followed.")
    turn = _turn(masks, profiles, notes)
    receivers = tuple(at for at in range(MOST_RECEIVERS) if receiver_mask >> at & 1)
    elements = [(_lowest_bit(mask), receiver) for mask in masks[:turn] for receiver in receivers]
    antennas = antennas_of(commands, name, elements, board)
    four_lanes = commands.platform[3:5] in _FOUR_LANE_FAMILIES or not separate
    return TiConfig(
        name=name,
        start_hz=start_hz,
        slope_hz_per_s=1e12 * slope,
        sample_rate_hz=1e3 * ksps,
        samples=int(samples),
        chirp_interval_s=1e-6 * (idle_us + ramp_us),
        transmitters=tuple(masks[:turn]),
        receivers=receivers,
        loops=loops * len(masks) // turn,
        frames=max(frames, 0),
        frame_interval_s=1e-3 * period_ms,
        adc_bits=12 + 2 * int(bits),
        is_complex=adc_format != 0,
        image_band=adc_format == 2,
        sample_swap=bool(swap),
        lanes=commands.lanes or (4 if four_lanes else 2),
        antennas=antennas,
        range_bias_m=commands.last("compRangeBiasAndRxChanPhase", 0)[0],
        notes=(*notes, *antennas.notes),
    )


def _check_supported(commands: Commands) -> None:
    lines = commands.lines
    if commands.last("dfeDataOutputMode", 1)[0] != 1:
        raise RecordingError(
            "only dfeDataOutputMode 1, with frames of one kind, is read: not advanced frames with "
            "subframes, nor a continuous wave"
        )
    for name in ("profileCfg", "chirpCfg", "frameCfg", "channelCfg"):
        if not lines.get(name):
            raise RecordingError(f"there is no {name} line")
    if any(commands.last("channelCfg")[2:3]):
        raise RecordingError("channelCfg is for cascaded devices, which are not read")
    # The first has a flag, and the second ends in the phases.
    for name, coding in {"bpmCfg": slice(1, 2), "bpmCfgAdvanced": slice(2, None)}.items():
        if any(any(fields[coding]) for fields in lines.get(name, [])):
            raise RecordingError(
                f"{name} codes the transmitters' phases (BPM), which is not decoded: {UNCODED}"
            )
    _, header, content, user_data = commands.last("lvdsStreamCfg", 0, 0, 0, 0)[:4]
    if header or user_data or content > 1:
        raise RecordingError(
            "lvdsStreamCfg puts headers or other data among the samples: capture with "
            "lvdsStreamCfg -1 0 1 0"
        )


def _chirps(commands: Commands, first: int, last: int) -> tuple[list[list[float]], list[int]]:
    """The profile and the transmitter mask of each chirp of a loop."""
    if not 0 <= first <= last < _MOST_CHIRPS:
        raise RecordingError(f"frameCfg runs from chirp {first} to chirp {last}")
    profiles = {fields[0]: fields for fields in commands.lines["profileCfg"]}
    latest_first, chirps = commands.lines["chirpCfg"][::-1], []
    for index in range(first, last + 1):
        found = next((fields for fields in latest_first if fields[0] <= index <= fields[1]), None)
        if not found or found[2] not in profiles:
            raise RecordingError(
                f"frameCfg uses chirp {index}, which has no chirpCfg or profileCfg"
            )
        if not 0 <= found[7] < 16:
            raise RecordingError(f"chirp {index} needs a transmitter mask of 0 to 15")
        chirps.append(found)
    used = [profiles[chirp[2]] for chirp in chirps]
    sweeps = {(*profile[1:5], *profile[7:11]) for profile in used}
    if len(sweeps) != 1 or any(any(chirp[3:7]) for chirp in chirps):
        raise RecordingError("the chirps of frameCfg must share one sweep, without variations")
    return used, [int(chirp[7]) for chirp in chirps]


def _turn(masks: list[int], profiles: list[list[float]], notes: list[str]) -> int:
    """The chirps in which each transmitter fires once. A loop may list several such turns."""
    if shared := [mask for mask in masks if mask.bit_count() > 1]:
        if len(masks) > 1:
            raise RecordingError(
                f"a chirp has several transmitters on (mask {shared[0]}), as with BPM or DDMA "
                "phase coding, which is not decoded; expected each transmitter to fire alone, or "
                "an uncoded loop of one chirp"
            )
        notes.append("Several transmitters fire together, and count as one.")
    turn = next(n for n in range(1, len(masks) + 1) if masks == masks[:n] * (len(masks) // n))
    if turn > 1 and (len(set(masks[:turn])) < turn or not set(masks) <= _ONE_TRANSMITTER):
        raise RecordingError(
            f"the chirps of a loop have the transmitter masks {masks[:turn]}; expected each "
            "transmitter to fire alone, once a turn"
        )
    # A profile has a byte for each transmitter's back-off, and one for its phase.
    powers, phases = (
        [
            int(profile[at]) >> 8 * _lowest_bit(mask) & 0xFF
            for profile, mask in zip(profiles, masks, strict=True)
        ]
        for at in (5, 6)
    )
    if len(set(phases)) > 1:
        raise RecordingError(
            f"profileCfg shifts the transmitters' phases, which is not decoded: {UNCODED}"
        )
    gains = [(power, *profile[11:]) for power, profile in zip(powers, profiles, strict=True)]
    if gains != gains[:turn] * (len(masks) // turn):
        raise RecordingError("one transmitter's chirps differ in power, gain or filters")
    if len(set(gains)) > 1:
        notes.append(
            "Warning: the transmitters' chirps differ in power, gain or filters, which may give "
            "ghosts. anmf calibrate measures the difference."
        )
    return turn


def _lowest_bit(mask: int) -> int:
    return max((mask & -mask).bit_length() - 1, 0)
