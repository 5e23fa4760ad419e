"""mmWave Studio's `.mmwave.json`, as the commands of a `.cfg` file that would do the same."""

import json
from typing import Any

from anmf.recordings.arrays import RecordingError
from anmf.recordings.ti.commands import UNCODED, Commands, number_in, other_format

_PROFILE = (
    "profileId startFreqConst_GHz idleTimeConst_usec adcStartTimeConst_usec rampEndTime_usec "
    "txOutPowerBackoffCode txPhaseShifter freqSlopeConst_MHz_usec txStartTime_usec numAdcSamples "
    "digOutSampleRate hpfCornerFreq1 hpfCornerFreq2 rxGain_dB"
)
_CHIRP = (
    "chirpStartIdx chirpEndIdx profileId startFreqVar_MHz freqSlopeVar_KHz_usec idleTimeVar_usec "
    "adcStartTimeVar_usec txEnable"
)
_FRAME = "chirpStartIdx chirpEndIdx numLoops numFrames framePeriodicity_msec"
_PHASE_CODES = "rlBpmChirps", "rlRfPhaseShiftCfgs", "rlDynPerChirpPhShftCfgs"
_PLAIN_FRAMES = "legacyFrameChirp", "singleFrameChirp"
_ADC_ONLY = [1, 0]


def studio_commands(text: str) -> Commands:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RecordingError(f"it is not valid JSON: {error}") from None
    document = document if isinstance(document, dict) else {}
    if "mmWaveDevices" not in document:
        kinds = {"DCA1000Config": "the DCA1000's own", "capturedFiles": "Studio's setup file"}
        kind = next((kinds[key] for key in kinds if key in document), "without mmWaveDevices")
        raise other_format(f"another JSON file, {kind}")
    devices = _each(document, "mmWaveDevices")
    if len(devices) != 1:
        raise RecordingError(f"it has {len(devices)} devices, and cascaded devices are not read")
    radio = _part(devices[0], "rfConfig")
    _check_supported(radio)
    [frame] = _rows([radio], "rlFrameCfg_t", _FRAME)
    commands = Commands(from_studio=True)
    commands.lines = {
        "channelCfg": _rows([radio], "rlChanCfg_t", "rxChannelEn txChannelEn cascading"),
        "adcCfg": _rows([_part(radio, "rlAdcOutCfg_t")], "fmt", "b2AdcBits b2AdcOutFmt"),
        "profileCfg": _rows(_each(radio, "rlProfiles"), "rlProfileCfg_t", _PROFILE),
        "chirpCfg": _rows(_each(radio, "rlChirps"), "rlChirpCfg_t", _CHIRP),
        "frameCfg": [frame],
    }
    last_chirp = max((chirp[1] for chirp in commands.lines["chirpCfg"]), default=frame[1])
    if frame[1] == last_chirp + 1:
        commands.notes.append(
            f"The frame ends at chirp {frame[1]:g}, which is not defined: it is taken to end at "
            f"chirp {last_chirp:g}."
        )
        frame[1] = last_chirp
    _add_capture(commands, _part(devices[0], "rawDataCaptureConfig"))
    return commands


def _check_supported(radio: dict[str, Any]) -> None:
    if (waveform := radio.get("waveformType", _PLAIN_FRAMES[0])) not in _PLAIN_FRAMES:
        raise RecordingError(
            f"waveformType is {str(waveform)[:40]!r}, and only frames of one kind are read"
        )
    if radio.get("rlDynChirpCfgs"):
        raise RecordingError("rlDynChirpCfgs varies the chirps, which must share one sweep")
    for name in _PHASE_CODES:
        if _has_phase(radio.get(name)):
            raise RecordingError(
                f"{name} codes the transmitters' phases, which is not decoded: {UNCODED}"
            )


def _has_phase(part: object, key: str = "") -> bool:
    """Studio also writes these lists with every phase at 0."""
    if isinstance(part, dict):
        return any(_has_phase(value, name) for name, value in part.items())
    if isinstance(part, list):
        return any(_has_phase(value, key) for value in part)
    return key.endswith(("PhaseShift", "BpmVal")) and _number({key: part}, key) != 0


def _add_capture(commands: Commands, capture: dict[str, Any]) -> None:
    [words] = _rows([capture], "rlDevDataFmtCfg_t", "iqSwapSel chInterleave")
    commands.lines["adcbufCfg"] = [[commands.last("adcCfg")[1] == 0, *words, 1]]
    if _rows([capture], "rlDevDataPathCfg_t", "transferFmtPkt0 transferFmtPkt1") != [_ADC_ONLY]:
        raise RecordingError(
            "transferFmtPkt0 or transferFmtPkt1 puts other data among the samples: capture with "
            "the packets ADC_ONLY and Suppress"
        )
    [[lanes]] = _rows([capture], "rlDevLaneEnable_t", "laneEn")
    commands.lanes = 4 if lanes > 0b11 else None


def _each(parent: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """A list of one may have lost its brackets."""
    found = parent.get(name)
    parts = found if isinstance(found, list) else [found]
    return [_part({name: part}, name) for part in parts]


def _part(parent: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(found := parent.get(name), dict):
        raise RecordingError(f"{name} is missing, or is not a JSON object")
    return found


def _rows(parents: list[dict[str, Any]], name: str, fields: str) -> list[list[float]]:
    return [[_number(_part(parent, name), key) for key in fields.split()] for parent in parents]


def _number(parent: dict[str, Any], key: str) -> float:
    try:
        return number_in(str(parent[key]).strip())
    except KeyError:
        raise RecordingError(f"the field {key} is missing") from None
    except ValueError:
        raise RecordingError(f"{key} is {json.dumps(parent[key])[:40]}, not a number") from None
