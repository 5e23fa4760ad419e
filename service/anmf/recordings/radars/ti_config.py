"""The `.cfg` file that sets up a TI mmWave radar."""

import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

from scipy.constants import speed_of_light

from anmf.recordings.arrays import RecordingError
from anmf.recordings.text.lines import numbered_lines, text_encoding, uncommented

MOST_RECEIVERS = 4

_LARGEST_FILE = 1 << 20
_FEWEST_FIELDS = {
    "profileCfg": 11,
    "chirpCfg": 8,
    "frameCfg": 5,
    "channelCfg": 2,
    "adcCfg": 2,
    "adcbufCfg": 4,
    "lvdsStreamCfg": 4,
    "bpmCfg": 2,
    "dfeDataOutputMode": 1,
}
_PLATFORM = re.compile(r"Platform\s*:\s*[a-z]WR(\d\d)(\w*)", re.IGNORECASE)
_RAISED_TRANSMITTER = 0b010

Commands = dict[str, list[list[float]]]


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
    has_raised_transmitter: bool
    antennas_on_package: bool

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

    def positions(self) -> tuple[tuple[float, float], ...]:
        """Each virtual element's y and z in wavelengths, on TI's BOOST and ISK boards."""
        places = []
        for mask in self.transmitters:
            raised = self.has_raised_transmitter and mask == _RAISED_TRANSMITTER
            y, z = (1.0, 0.5) if raised else (0.0 if mask & 1 else 2.0, 0.0)
            places += [(y + receiver / 2, z) for receiver in self.receivers]
        return tuple(places)


def read_config(path: Path) -> TiConfig:
    return parse_config(config_text(path), path.name)


def config_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE)
    except OSError as error:
        raise RecordingError(f"cannot read {str(path)!r}: {error.strerror}") from error
    encoding = text_encoding(content)
    if encoding is None:
        raise RecordingError(f"{path.name!r} is not text: --ti-config takes the radar's .cfg file")
    return content.decode(encoding, errors="replace")


def parse_config(text: str, name: str) -> TiConfig:
    try:
        return _config(_commands(text), _PLATFORM.search(text), name)
    except RecordingError as error:
        raise RecordingError(f"{name!r}: {error.detail}") from None


def _commands(text: str) -> Commands:
    """The fields of each command that matters, since the last `flushCfg`."""
    known = {name.lower(): name for name in _FEWEST_FIELDS}
    commands: Commands = {}
    for number, line in numbered_lines(io.StringIO(text, newline=None)):
        word, *words = uncommented(line).removeprefix("mmwDemo:/>").split() or [""]
        if word.lower() == "flushcfg":
            commands.clear()
        if (name := known.get(word.lower())) is None:
            continue
        try:
            fields = [float(int(word, 16) if word[:2] == "0x" else word) for word in words]
        except ValueError:
            fields = []
        if len(fields) < _FEWEST_FIELDS[name] or not all(map(math.isfinite, fields)):
            raise RecordingError(
                f"line {number}: {name} takes {_FEWEST_FIELDS[name]} or more numbers: {line[:80]!r}"
            )
        commands.setdefault(name, []).append(fields)
    return commands


def _config(commands: Commands, platform: re.Match[str] | None, name: str) -> TiConfig:
    _check_supported(commands)
    first, last, loops, frames, period_ms = commands["frameCfg"][-1][:5]
    profile, masks = _chirps(commands, int(first), int(last))
    _, start_ghz, idle_us, adc_start_us, ramp_us, _, _, slope, _, samples, rate_ksps = profile[:11]
    receiver_mask, transmitter_mask = map(int, commands["channelCfg"][-1][:2])
    bits, adc_format = commands.get("adcCfg", [[2, 1]])[-1][:2]
    # Older devices have no subframe field in front.
    _, sample_swap, separate_channels, _ = commands.get("adcbufCfg", [[0, 0, 1, 1]])[-1][-4:]
    for label, value in {
        "samples": int(samples) - 1,
        "a sample rate": rate_ksps,
        "a slope": abs(slope),
        "a start frequency": start_ghz,
        "a chirp time": idle_us + ramp_us,
        "loops": int(loops),
        "a frame period": period_ms,
    }.items():
        if value <= 0:
            raise RecordingError(f"profileCfg and frameCfg need {label} above 0")
    if not 0 < receiver_mask < 1 << MOST_RECEIVERS or bits not in (0, 1, 2):
        raise RecordingError("channelCfg needs a receiver mask of 1 to 15, and adcCfg bits 0 to 2")
    # A loop may list the same turn of transmitters several times over.
    turn = next(n for n in range(1, len(masks) + 1) if masks == masks[:n] * (len(masks) // n))
    if turn > 1 and (len(set(masks[:turn])) < turn or not set(masks) <= {1, 2, 4}):
        raise RecordingError(
            f"the chirps of a loop have the transmitter masks {masks[:turn]}; expected each "
            "transmitter to fire alone, once a turn"
        )
    family = platform[1] if platform else None
    return TiConfig(
        name=name,
        start_hz=1e9 * start_ghz + 1e6 * slope * adc_start_us,
        slope_hz_per_s=1e12 * slope,
        sample_rate_hz=1e3 * rate_ksps,
        samples=int(samples),
        chirp_interval_s=1e-6 * (idle_us + ramp_us),
        transmitters=tuple(masks[:turn]),
        receivers=tuple(at for at in range(MOST_RECEIVERS) if receiver_mask >> at & 1),
        loops=int(loops) * len(masks) // turn,
        frames=int(frames),
        frame_interval_s=1e-3 * period_ms,
        adc_bits=12 + 2 * int(bits),
        is_complex=adc_format != 0,
        image_band=adc_format == 2,
        sample_swap=bool(sample_swap),
        lanes=4 if family in ("12", "14", "22") or not separate_channels else 2,
        has_raised_transmitter=turn > 1
        and (transmitter_mask > 0b011 or 0b100 in masks or family not in (None, "16")),
        antennas_on_package=bool(platform and re.search("AOP|ODS", platform[2], re.IGNORECASE)),
    )


def _check_supported(commands: Commands) -> None:
    if commands.get("dfeDataOutputMode", [[1]])[-1][0] != 1:
        raise RecordingError("only dfeDataOutputMode 1, with frames of one kind, is read")
    for name in ("profileCfg", "chirpCfg", "frameCfg", "channelCfg"):
        if name not in commands:
            raise RecordingError(f"there is no {name} line")
    if any(fields[1] for fields in commands.get("bpmCfg", [])):
        raise RecordingError("bpmCfg codes the transmitters' phases, which is not decoded")
    _, header, content, user_data = commands.get("lvdsStreamCfg", [[0, 0, 0, 0]])[-1][:4]
    if header or user_data or content > 1:
        raise RecordingError(
            "lvdsStreamCfg puts headers or other data among the samples: capture with "
            "lvdsStreamCfg -1 0 1 0"
        )


def _chirps(commands: Commands, first: int, last: int) -> tuple[list[float], list[int]]:
    """The profile that the chirps of a loop share, and each one's transmitter mask."""
    profiles = {fields[0]: fields for fields in commands["profileCfg"]}
    chirps = []
    for index in range(first, last + 1):
        found = [fields for fields in commands["chirpCfg"] if fields[0] <= index <= fields[1]]
        if not found or found[-1][2] not in profiles:
            raise RecordingError(
                f"frameCfg uses chirp {index}, which has no chirpCfg or profileCfg"
            )
        chirps.append(found[-1])
    # Profiles may differ in transmit power and phase, and in the receiver's filters and gain.
    sweeps = {(*profiles[chirp[2]][1:5], *profiles[chirp[2]][7:11]) for chirp in chirps}
    if len(sweeps) != 1 or any(any(chirp[3:7]) for chirp in chirps):
        raise RecordingError("the chirps of frameCfg must share one sweep, without variations")
    return profiles[chirps[0][2]], [int(chirp[7]) for chirp in chirps]
