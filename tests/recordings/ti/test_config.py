"""Configurations: each line is understood or refused, and angles follow the board."""

import copy
import json

import numpy as np
import pytest

from anmf.errors import InvalidInputError
from anmf.recordings.ti.config import parse_config, read_config
from tests.recordings.ti.helpers import ti_config, ti_words
from tests.support.signals import noise

# From TI's antenna_geometry.c, in half wavelengths to the left and downwards; then the signs.
ROW = (0, 0), (1, 0), (2, 0), (3, 0)
BOARDS = {
    "isk": (((0, 1), (2, 0), (4, 1)), ROW, (1, 1, 1, 1)),
    "ods": (((0, 0), (2, 0), (2, 2)), ((0, 0), (0, 1), (1, 1), (1, 0)), (1, -1, -1, 1)),
    "aop": (((0, 0), (2, 2), (0, 2)), ((1, 1), (1, 0), (0, 1), (0, 0)), (1, -1, 1, -1)),
    "awr1843aop": (((0, 0), (0, 1), (0, 2)), ROW[::-1], (1, 1, 1, 1)),
    "awr2944": (((0, 1.6), (2, 0), (4, 1.6), (8, 1.6)), ROW, (1, 1, 1, 1)),
    "custom": (((0, 0), (0, 1), (4, 0)), ROW, (1, 1, -1, 1)),
}
ODS = """antGeometry0 0 0 -1 -1 -2 -2 -3 -3 -2 -2 -3 -3
antGeometry1 0 -1 -1 0 0 -1 -1 0 -2 -3 -3 -2
antPhaseRot 1 -1 -1 1 1 -1 -1 1 1 -1 -1 1
"""
AOP = """antGeometry0 -1 -1 0 0 -3 -3 -2 -2 -1 -1 0 0
antGeometry1 -1 0 -1 0 -3 -2 -3 -2 -3 -2 -3 -2
antPhaseRot -1 1 -1 1 -1 1 -1 1 -1 1 -1 1
"""
CUSTOM = """antGeometry0 0 -1 -2 -3 -4 -5 -6 -7 0 -1 -2 -3
antGeometry1 0 0 0 0 0 0 0 0 -1 -1 -1 -1
antPhaseRot 1 1 -1 1 1 1 -1 1 1 1 -1 1
"""
AWR2944 = "antGeometryCfg 1 0 1 1 1 2 1 3 0 2 0 3 0 4 0 5 1 4 1 5 1 6 1 7 1 8 1 9 1 10 1 11 0.5 0.8"
ERRORS = np.exp(1j * np.radians([0, 15, 25, 20, 80, 70, 95, 100, -60, -40, -30, -35]))


def calibration(factors, bias=0):
    pairs = " ".join(f"{each.real:.5f} {each.imag:.5f}" for each in np.asarray(factors, complex))
    return f"compRangeBiasAndRxChanPhase {bias} {pairs}\n"


def signs(board):
    return np.tile(BOARDS[board][2], 3)


@pytest.fixture
def strongest_plot(capture, replay, rng):
    """Of a mover in cell 20, at an azimuth of 25° and an elevation of 12°."""

    def run(board, masks, more, options="", errors=1):
        transmitters, receivers, _ = BOARDS[board]
        fired = [mask.bit_length() - 1 for mask in masks] * 16
        left, down = np.add(np.array(transmitters)[fired, None], receivers).transpose(2, 0, 1)
        gains = (np.resize(errors * signs(board), (4, 4)))[fired]
        azimuth, elevation = np.radians([25, 12])
        nearer = (left * np.sin(azimuth) * np.cos(elevation) - down * np.sin(elevation)) / 2
        cycles = 0.2 * np.arange(len(fired))[:, None] / len(masks) - nearer
        mover = (gains * np.exp(2j * np.pi * cycles))[..., None] * np.exp(
            2j * np.pi * np.arange(64) * 20 / 64
        )
        config = (
            ti_config(masks, more=more)
            .replace(" 32 2000", " 64 4000")
            .replace(" 8 0 50", " 16 0 50")
        )
        saved = capture(ti_words(np.round(30 * (mover + noise(rng, *mover.shape)))), config)
        found = replay(saved["path"], f"--pfa 1e-7 {options} --ti-config", saved["ti"].config)
        [plot] = found.plots
        return plot, found.err

    return run


@pytest.mark.parametrize(
    ("board", "masks", "more", "options", "errors"),
    [
        ("isk", (1, 4, 2), calibration(0.7 / ERRORS), "", ERRORS),
        ("ods", (1, 2, 4), ODS, "", 1),
        ("ods", (4, 1, 2), ODS + calibration(signs("ods") / ERRORS), "", ERRORS),
        ("ods", (1, 4), ODS + calibration(1 / ERRORS), "", ERRORS),
        ("ods", (1, 2, 4), calibration(signs("ods")), "--ti-board ODS", 1),
        ("aop", (1, 2, 4), AOP + calibration([1] * 12), "", 1),
        ("aop", (1, 4, 2), "% Platform:xWR68xx_AOP\n" + calibration(signs("aop")), "", 1),
        ("aop", (1, 2, 4), "", "--ti-board aop", 1),
        ("awr1843aop", (1, 2, 4), "% Platform:xWR18xx_AOP", "", 1),
        ("awr2944", (1, 4, 8, 2), "", "", 1),
        ("awr2944", (8, 2, 1, 4), AWR2944, "", 1),
        ("custom", (1, 4, 2), CUSTOM, "", 1),
    ],
    ids=lambda value: value if isinstance(value, str) and value in BOARDS else "",
)
def test_angles_follow_the_board(strongest_plot, board, masks, more, options, errors):
    plot, _ = strongest_plot(board, masks, more, options, errors)
    assert (plot["angle_deg"], plot["elevation_deg"]) == pytest.approx((25, 12), abs=1)


def test_a_layout_in_doubt_gives_no_angle(strongest_plot):
    plot, err = strongest_plot("ods", (1, 2, 4), calibration(signs("ods"), bias=0.07))
    assert (plot["angle_deg"], plot["elevation_deg"]) == (None, None)
    assert "--ti-board" in err
    assert plot["range_m"] == pytest.approx(20 * 0.15614 - 0.07, abs=0.01)


@pytest.mark.parametrize(
    ("more", "name"),
    [
        (calibration(signs("aop") * ERRORS), "a.cfg"),
        ("% Platform:xWR68xx_AOP\n" + calibration(signs("ods")), "a.cfg"),
        ("", "area_scanner_68xx_ODS.cfg"),
        (CUSTOM + "frameCfg 0 1 8 0 50 1 0", "a.cfg"),
    ],
)
def test_other_doubts(more, name):
    config = parse_config(ti_config((1, 2, 4), more=more), name)
    assert config.antennas.positions is None
    assert "in doubt" in config.notes[-1]


def test_an_assumed_board_and_an_unknown_command_are_said():
    assert "taken for an ISK" in parse_config(ti_config().replace(" 77 ", " 60 "), "a").notes[0]
    assert "xWR1642" in parse_config(ti_config((1, 2)), "a").notes[0]
    known = "cfarCfg -1 0 2 8 4 3 0 15 1\nguiMonitor -1 1 1 0 0 0 1\nDone\nsensorStart\n"
    assert parse_config(ti_config(more=known), "a").notes == ()
    assert "are: scramble." in parse_config(ti_config(more=known + "scramble 1"), "a").notes[0]


def test_an_awr2944_has_its_samples_before_the_period():
    assert parse_config(ti_config(more="frameCfg 0 1 8 0 32 100 1 0"), "a").frame_interval_s == 0.1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ti_config(more="ddmPhaseShiftAntOrder 0 2 3 1"), "DDMA"),
        (ti_config(masks=(15,) * 6), "BPM or DDMA"),
        (ti_config(more="bpmCfgAdvanced 1 1 0x30"), "BPM"),
        (ti_config(more="perChirpPhaseShifterCfg 0 0 0 16 0"), "phases"),
        (ti_config().replace(" 40 0 0 ", " 40 0 4194304 "), "shifts the transmitters' phases"),
        (ti_config(more="channelCfg 15 7 1"), "cascaded"),
        (ti_config(more="advChirpCfg 0 1"), "varies the chirps"),
        (ti_config(more="antGeometry0 0 1"), "one value each"),
        (ti_config(more="antGeometryCfg 0 0 0.5 0.5"), "a row and a column"),
        (ti_config(more=calibration(ERRORS[:8])), "transmitters 1 to 3"),
        (ti_config(more="chirpCfg 0 1e9 0 0 0 0 0 1\nframeCfg 0 1e9 1 0 50"), "runs from chirp"),
        ("channelCfg 7 3 0\nchirpComnCfg 16 0 0 128 4 30 0", "xWRL6432"),
        ("ar1.ProfileConfig(0, 77, 60)", "Lua script: --ti-config takes"),
        ('{"capturedFiles": {}}', "setup file: --ti-config takes"),
        ('{"mmWaveDevices": [', "not valid JSON"),
    ],
    ids=lambda value: value if len(value) < 35 else "",
)
def test_what_is_not_understood_is_refused_by_name(text, cause):
    with pytest.raises(InvalidInputError, match=cause):
        parse_config(text, "a")


@pytest.fixture
def studio(recordings):
    return json.loads((recordings / "studio/chirp1.mmwave.json").read_text())


def test_a_real_capture_of_mmwave_studio(recordings, replay):
    described = recordings / "studio/chirp1.mmwave.json"
    config = read_config(described)
    assert (config.frame_shape, config.transmitters) == ((1, 12, 512), (2, 1, 4))
    assert config.range_step_m == pytest.approx(3e8 * 10e6 / (2 * 70.15e12 * 512), rel=1e-3)
    run = replay(recordings / "studio/1_Raw_0.bin", "--ti-config", described)
    assert run.summary["frames"] == 20
    # None on the order of the words, on I and Q, or on damage.
    assert [note[:12] for note in run.summary["notes"]] == ["The frame en", "Left out, as"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rlBpmChirps": [{"rlBpmChirpCfg_t": {"constBpmVal": "0xC"}}]}, "phases"),
        ({"rlRfPhaseShiftCfgs": {"rlRfPhaseShiftCfg_t": {"tx1PhaseShift": 16}}}, "phases"),
        ({"waveformType": "advancedFrameChirp"}, "advancedFrameChirp"),
    ],
)
def test_studio_is_refused_alike(studio, change, cause):
    studio["mmWaveDevices"] = [device := studio["mmWaveDevices"]]
    device["rfConfig"]["rlBpmChirps"] = [
        {"rlBpmChirpCfg_t": {"chirpEndIdx": 2, "constBpmVal": "0x0"}}
    ]
    assert parse_config(json.dumps(studio), "a").frames == 20
    device["rfConfig"] |= change
    with pytest.raises(InvalidInputError, match=cause):
        parse_config(json.dumps(studio), "a")


def test_no_value_of_studio_gives_a_traceback(studio):
    def places(part, path=()):
        for key in part if isinstance(part, dict) else range(len(part)):
            yield (*path, key)
            if isinstance(part[key], dict | list):
                yield from places(part[key], (*path, key))

    refused = 0
    for *parents, key in places(studio["mmWaveDevices"], ("mmWaveDevices",)):
        for value in (None, "", [], {}, -1, 0, 0.5, 1e300):
            part = changed = copy.deepcopy(studio)
            for parent in parents:
                part = part[parent]
            part[key] = value
            try:
                parse_config(json.dumps(changed), "a").acquisition()
            except InvalidInputError:
                refused += 1
    assert refused > 300
