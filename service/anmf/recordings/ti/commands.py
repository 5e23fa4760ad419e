"""The lines of a `.cfg` file: those that are read, those that are refused, and the rest."""

import io
import math
import re
from dataclasses import dataclass, field

from anmf.recordings.arrays import RecordingError
from anmf.recordings.text.lines import numbered_lines, uncommented

_FEWEST_FIELDS = {
    "profileCfg": 11,
    "chirpCfg": 8,
    "frameCfg": 5,
    "channelCfg": 2,
    "adcCfg": 2,
    "adcbufCfg": 4,
    "lvdsStreamCfg": 4,
    "bpmCfg": 2,
    "bpmCfgAdvanced": 3,
    "dfeDataOutputMode": 1,
    "antGeometry0": 1,
    "antGeometry1": 1,
    "antPhaseRot": 1,
    "antGeometryCfg": 4,
    "compRangeBiasAndRxChanPhase": 3,
}
UNCODED = "capture with one transmitter on in each chirp, and no phase code"
_WHAT_TO_PASS = (
    "--ti-config takes the .cfg file of TI's demo, or the .mmwave.json file that mmWave Studio "
    "exports"
)
_REFUSED = {
    "ddmPhaseShiftAntOrder|antennaCalibParams": (
        f"belongs to Doppler-division (DDMA) phase coding, which is not decoded: {UNCODED}"
    ),
    r"\w*(phaseShift|phShift)\w*": (
        f"codes the transmitters' phases, which is not decoded: {UNCODED}"
    ),
    "chirpComnCfg|chirpTimingCfg": (
        "is for TI's low-power family (xWRL6432, xWRL1432, xWRL6844), whose format is not read: "
        "save the samples as a NumPy array, and pass that with --axes in place of --ti-config"
    ),
    r"advChirp\w*|LUTData\w*|dynChirp\w*": "varies the chirps, which must share one sweep",
}
# These steer the demo's own processing, its output, power or monitors, or another mode of frames.
_HARMLESS = re.compile(
    r"sensor(Start|Stop|Position)|lowPower|guiMonitor|version|queryDemoStatus|configDataPort"
    r"|clutterRemoval|multiObjBeamForming|extendedMaxVelocity|peakGrouping|calib\w+|measure\w+"
    r"|nearField\w+|compressionCfg|localMaxCfg|intfMitigCfg|rangeProcCfg|dataPathClkCfg|enet\w+"
    r"|advFrameCfg|subFrameCfg|contModeCfg|doaCfg|dbscanCfg|trackingCfg|maxAcceleration"
    r"|\w*(cfar|fov|Monitor|Mon|AngleCfg|Param|Box|Motion|HeatMap|heatmapGen|zone|vitalSign)\w*",
    re.IGNORECASE,
)
_COMMAND = re.compile(r"[a-z]\w{2,60}( +[-+.\d][-+.\w]*)+")
_OTHER_FORMATS = {
    r"\bar1\.\w+ *\(": "an mmWave Studio Lua script",
    r"\bAPI:\w+Config,": "an mmWave Studio log",
    r"<(\?xml|ConnectionSetup|apiname_)": "an XML file",
}


@dataclass
class Commands:
    """What was sent to the radar. Of a repeated command, the later lines come last."""

    lines: dict[str, list[list[float]]] = field(default_factory=dict)
    platform: str = ""
    """As a `Platform:` comment has it, such as xWR68xx_AOP."""
    lanes: int | None = None
    from_studio: bool = False
    notes: list[str] = field(default_factory=list)

    def last(self, name: str, *default: float) -> list[float]:
        return self.lines.get(name, [list(default)])[-1]


def cfg_commands(text: str) -> Commands:
    """Those since the last `flushCfg`."""
    known = {name.lower(): name for name in _FEWEST_FIELDS}
    lines: dict[str, list[list[float]]] = {}
    others: dict[str, str] = {}
    for number, line in numbered_lines(io.StringIO(text, newline=None)):
        word, *words = uncommented(line).removeprefix("mmwDemo:/>").split() or [""]
        if word.lower() == "flushcfg":
            lines.clear()
            others.clear()
        elif name := known.get(word.lower()):
            lines.setdefault(name, []).append(_fields(name, words, number, line))
        elif _COMMAND.fullmatch(" ".join([word.lower(), *words])):
            others[word] = f"line {number}: {word}"
    for pattern, cause in _REFUSED.items():
        for word, place in others.items():
            if re.fullmatch(pattern, word, re.IGNORECASE):
                raise RecordingError(f"{place} {cause}")
    for pattern, kind in _OTHER_FORMATS.items():
        if not lines and re.search(pattern, text):
            raise other_format(kind)
    platform = re.search(r"Platform\s*:\s*([a-z]WR\d\d[-\w]*)", text, re.IGNORECASE)
    commands = Commands(lines, platform[1] if platform else "")
    if unknown := [word for word in others if not _HARMLESS.fullmatch(word)]:
        commands.notes.append(
            f"Warning: these commands are not known, and are taken to leave the samples as they "
            f"are: {', '.join(unknown[:12])}{', ...' * (len(unknown) > 12)}."
        )
    return commands


def other_format(kind: str) -> RecordingError:
    return RecordingError(f"this is {kind}: {_WHAT_TO_PASS}")


def number_in(word: str) -> float:
    """Raises ValueError unless it is finite."""
    value = float(int(word[:40], 16) if word[:2].lower() == "0x" else word)
    if not math.isfinite(value) or abs(value) > 1e12:
        raise ValueError(word)
    return value


def _fields(name: str, words: list[str], number: int, line: str) -> list[float]:
    try:
        fields = list(map(number_in, words))
    except ValueError:
        fields = []
    if len(fields) < _FEWEST_FIELDS[name]:
        raise RecordingError(
            f"line {number}: {name} takes {_FEWEST_FIELDS[name]} or more numbers: {line[:80]!r}"
        )
    return fields
