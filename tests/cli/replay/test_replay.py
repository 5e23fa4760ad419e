import csv
import re
import signal

import matplotlib.figure
import matplotlib.image
import numpy as np
import pytest
from typer.testing import CliRunner

from anmf.cli.main import app
from anmf.cli.replay.findings import Findings
from anmf.client import Client
from anmf.evaluation.simulation.clutter import complex_normal
from anmf.evaluation.simulation.radar import Radar, Target
from tests.support import textbook
from tests.support.server import Server
from tests.support.signals import range_processed, tone

KEY = "replay-test-key"
SCENE = "--axes frame,cell,pulse --window 24 --pfa 1e-6"


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """40 frames of 6 cells × 8 pulses, with one target: frame 30, cell 4, Doppler -0.25."""
    samples = complex_normal(np.random.default_rng(1), (40, 6, 8))
    samples[30, 4] += 30 * tone(-0.25, 8)
    path = tmp_path_factory.mktemp("scene") / "[bold]$scene$.npy"
    np.save(path, samples)
    return path


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server"), store="memory", env={"ANMF_API_KEY": KEY}) as up:
        yield up


@pytest.fixture
def client(server, monkeypatch):
    monkeypatch.setenv("ANMF_API_KEY", KEY)
    with Client(server.url, api_key=KEY) as connected:
        yield connected


def test_a_target_is_reported_at_its_place_with_the_textbook_statistic(replay, scene):
    run = replay(scene, f"{SCENE} --rho 0.5 --no-search")
    [found] = run.detections
    assert (found["frame"], found["cell"], found["doppler"]) == (30, 4, -0.25)
    cell = np.load(scene)[:, 4]
    covariance = textbook.covariance(cell[6:30], 0.5, "rte")
    expected = textbook.statistic(covariance, cell[30], tone(-0.25, 8))
    assert found["statistic"] == pytest.approx(expected, rel=1e-5)
    assert run.summary["tests"] == (40 - 16) * 6 * 8
    assert run.summary["warming_rows"] == 16 * 6
    assert run.summary["achieved_rate"] == 1 / run.summary["tests"]
    assert "8.68e-04 achieved, 1.00e-06 wanted" in run.out
    assert ["30", "4", "6", "-0.25"] in [line.split()[:4] for line in run.out.splitlines()]
    assert run.out.startswith("[bold]$scene$.npy")


def test_csv_holds_what_json_holds_and_cells_keep_their_numbers(replay, scene, tmp_path):
    options = "--axes frame,cell=3:6,pulse --pfa 0.1"
    expected = replay(scene, options).detections
    replay(scene, options, "--output", tmp_path / "a.CSV")
    rows = csv_rows(tmp_path / "a.CSV")
    assert rows == expected
    assert {row["cell"] for row in rows} == {3, 4, 5}


def test_merging_peaks_changes_the_detections_and_not_the_rate(replay, scene):
    options = "--axes frame,cell,pulse --doppler-bins 64 --pfa 1e-3 --no-search"
    apart, merged = replay(scene, options), replay(scene, f"{options} --merge-peaks")
    assert len(merged.detections) < len(apart.detections) == apart.summary["crossings"]
    assert merged.summary["crossings"] == apart.summary["crossings"]


@pytest.mark.parametrize(
    ("axes", "bank", "place"),
    [
        ("element,cell,0", "--angles -60:60:5", {"angle_deg": 30}),
        ("element,cell,0", "", {"spatial_frequency": -0.25}),
        ("0,cell,pulse", "--doppler -0.125,0.125", {"doppler": 0.125}),
        ("element,cell,pulse", "", {"spatial_frequency": -0.25, "doppler": 0.125}),
        ("element,cell,pulse", "--angles 30,-30", {"angle_deg": 30, "doppler": 0.125}),
    ],
)
def test_each_bank_points_at_the_target(replay, tmp_path, axes, bank, place):
    cube = complex_normal(np.random.default_rng(2), (8, 50, 8))
    cube[:, 20] += 30 * np.outer(tone(-np.sin(np.pi / 6) / 2, 8), tone(0.125, 8))
    np.save(tmp_path / "cube.npy", cube)
    options = f"--axes {axes} {bank} --neighbours 40 --guard 1 --pfa 1e-6 --estimator RSCM"
    [found] = replay(tmp_path / "cube.npy", options).detections
    assert found.items() >= {"cell": 20, **place}.items()


def test_removing_dc_equals_a_recording_without_it(replay, scene, tmp_path):
    samples = np.load(scene)
    samples -= samples.mean(axis=(0, 2), keepdims=True)
    np.save(tmp_path / "centred.npy", samples)
    np.save(tmp_path / "offset.npy", samples + 500 * np.arange(6)[:, None])
    [removed] = replay(tmp_path / "offset.npy", f"{SCENE} --remove-dc").detections
    assert removed == pytest.approx(replay(tmp_path / "centred.npy", SCENE).detections[0], rel=1e-4)


def test_plots_are_in_units_and_cells_keep_their_numbers(replay, scene, tmp_path):
    geometry = (
        "--range-start 1000 --range-step 15 --wavelength 0.03 --prf 1000 --frame-interval 0.5"
    )
    options = f"--axes frame,cell=2:,pulse --window 24 --pfa 1e-6 {geometry}"
    options += " --first-cell 3 --last-cell 4"
    run = replay(scene, options, "--plots", tmp_path / "plots.csv")
    [plot] = run.plots
    assert (plot["frame"], plot["time_s"], plot["angle_deg"]) == (30, 15, None)
    assert plot["cell"] == pytest.approx(4, abs=0.15)
    assert plot["range_m"] == pytest.approx(1000 + 15 * plot["cell"])
    assert plot["range_rate_mps"] == pytest.approx(0.25 * 1000 * 0.03 / 2, abs=0.05)
    assert run.summary["tests"] == (40 - 16) * 2 * 8
    assert f"{plot['range_m']:,.3f}" in run.out
    assert csv_rows(tmp_path / "plots.csv") == [plot]


def csv_rows(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return [{name: float(value) if value else None for name, value in row.items()} for row in rows]


def test_objects_lead_the_table_and_have_a_file(replay, tmp_path):
    car = [Target(cell, 0.3, 35) for cell in (40, 46, 52)]
    np.save(tmp_path / "car.npy", Radar().frame(car))
    options = "--axes cell=8:,pulse --preset recommended --guard 14 --pfa 1e-7"
    options += " --range-step 0.25 --wavelength 0.004 --prf 16000"
    run = replay(tmp_path / "car.npy", options, "--objects", tmp_path / "objects.csv")
    [found] = run.objects
    assert (found["cell"], found["range_extent_m"]) == pytest.approx((46, 3), abs=0.3)
    assert (len(run.plots), run.summary["objects"], run.lasting) == (3, 1, [])
    assert csv_rows(tmp_path / "objects.csv") == run.objects
    assert re.search(rf"{found['range_m']:.3f} .* 3 +3.0 *\n\s*Objects: 1\nPlots: 3\n", run.out)


def test_integration_shows_a_weak_lasting_target(replay, tmp_path, monkeypatch):
    figures, radar = [], Radar()
    monkeypatch.setattr(
        matplotlib.figure.Figure, "savefig", lambda figure, *_, **__: figures.append(figure)
    )
    np.save(tmp_path / "weak.npy", [radar.frame([Target(30, 0.25, 8)]) for _ in range(40)])
    options = "--axes frame,cell,pulse --preset recommended --pfa 1e-5 --integration-frames"
    files = "--plots", tmp_path / "plots.csv", "--picture", tmp_path / "map.png"
    run = replay(tmp_path / "weak.npy", f"{options} 16", *files)
    full = 40 - run.summary["filling_frames"]
    there = [row for row in run.lasting if abs(row["cell"] - 30) + abs(row["doppler"] - 0.25) < 1]
    assert len(there) > 0.8 * full > 2 * len(run.plots)
    assert f"Lasting plots: {len(run.lasting)}" in run.out
    assert sum(row["lasting_count"] for row in run.objects) == len(run.lasting)
    rows = csv_rows(tmp_path / "plots.csv")
    assert [row for row in rows if row.pop("lasting")] == run.lasting
    assert len(rows) == len(run.lasting) + len(run.plots)
    squares = figures[0].axes[0].collections[-2].get_offsets().tolist()
    assert sorted(squares) == sorted([row["doppler"], row["cell"]] for row in run.lasting)

    short = replay(tmp_path / "weak.npy", f"{options} 16 --axes frame=:3,cell,pulse")
    assert "never filled" in short.err


def test_options_override_the_preset(replay, scene):
    options = "--axes frame,cell,pulse --preset recommended"
    chosen = replay(scene, options).summary["configuration"]
    assert (chosen["estimator"], chosen["feedback"], chosen["search"]) == ("ar", True, True)
    more = "--no-feedback --no-search --estimator rte --stride 2 --doppler-notch 0.1"
    stated = replay(scene, f"{options} {more}").summary["configuration"]
    assert (stated["estimator"], stated["feedback"], stated["search"]) == ("rte", False, False)
    assert (stated["training"]["stride"], stated["doppler_notch"]) == (2, 0.1)


@pytest.mark.parametrize(
    ("elements", "options", "shape"),
    [
        (2, "", (1, 16)),
        (2, "--beams", (2, 8)),
        (2, "--elements", (2, 8)),
        (2, "--preset recommended", (2, 8)),
        (65, "", (65, 8)),
    ],
)
def test_elements_go_apart_when_too_many_for_one_snapshot(
    replay, tmp_path, elements, options, shape
):
    cube = complex_normal(np.random.default_rng(4), (20, elements, 8))
    cube[9] += 30 * np.outer(tone(-np.sin(np.pi / 6) / 2, elements), tone(0.3, 8))
    np.save(tmp_path / "cube.npy", cube)
    options += " --estimator ar" * (elements > 2)
    run = replay(tmp_path / "cube.npy", f"--axes cell,element,pulse --neighbours 16 {options}")
    assert (
        run.summary["configuration"]["elements"],
        run.summary["configuration"]["dimension"],
    ) == shape
    plot = max(run.plots, key=lambda plot: plot["snr_db"])
    assert (plot["cell"], plot["doppler"]) == pytest.approx((9, 0.3), abs=0.02)
    assert plot["angle_deg"] == pytest.approx(30, abs=1)


def test_blank_rows_are_not_counted_as_tests(replay, tmp_path):
    samples = complex_normal(np.random.default_rng(3), (60, 6, 8))
    np.save(tmp_path / "live.npy", samples[::2])
    samples[1::2] = 0
    np.save(tmp_path / "blanked.npy", samples)
    live, blanked = (
        replay(tmp_path / name, "--axes frame,cell,pulse --pfa 0.1").summary
        for name in ("live.npy", "blanked.npy")
    )
    assert (blanked["tests"], blanked["blank_rows"]) == (live["tests"], 30 * 6)
    assert blanked["achieved_rate"] == live["achieved_rate"] > 0


def test_leftover_pulses_are_reported(replay, scene):
    run = replay(scene, "--axes frame,cell,pulse --frame-pulses 3")
    note = "The last 2 pulse(s) of each of the 40 frames do not fill a block of 3: left out."
    assert note in run.err
    assert note in run.summary["notes"]


def test_the_picture_is_orange_where_the_target_is(replay, scene, tmp_path):
    replay(scene, "--axes 30,cell,pulse --neighbours 5 --rho 1", "--picture", tmp_path / "map.png")
    pixels = matplotlib.image.imread(tmp_path / "map.png")
    warmth = pixels[..., 0] - pixels[..., 2]
    # The map ends at the first gap in the coloured columns, where the colour bar follows.
    coloured = np.flatnonzero((np.abs(warmth) > 0.05).any(axis=0))
    warmth = warmth[:, : coloured[np.argmax(np.diff(coloured) > 1)] + 1]
    blue, orange = np.argwhere(warmth < -0.05), np.argwhere(warmth > 0.2)
    down, across = (orange.mean(axis=0) - blue.min(axis=0)) / np.ptp(blue, axis=0)
    assert (down, across) == pytest.approx((1.5 / 6, 2.5 / 8), abs=0.005)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "name each axis"),
        (f"{SCENE} --pfa 2", "--pfa is 2.0"),
        (f"{SCENE} --pfa nan", "--pfa is nan"),
        (f"{SCENE} --guard -1", "--guard is -1"),
        (f"{SCENE} --estimator tyler", "--estimator is 'tyler'"),
        (f"{SCENE} --min-snapshots 25", "at most window"),
        (f"{SCENE} --frame-pulses 1", "a snapshot would have 1 sample"),
        (f"{SCENE} --angles 10", "--angles needs more than one element"),
        (f"{SCENE} --doppler 0.1 --doppler-bins 4", "not both"),
        (f"{SCENE} --doppler 0:1", "FIRST:LAST:COUNT"),
        (f"{SCENE} --doppler nan", "FIRST:LAST:COUNT"),
        (f"{SCENE} --reshape 2x3", "whole numbers"),
        (f"{SCENE} --iq I", "two names"),
        (f"{SCENE} --preset best", "--preset is 'best'"),
        (f"{SCENE} --stride 0", "--stride is 0"),
        (f"{SCENE} --training-block 0", "--training-block is 0"),
        (f"{SCENE} --doppler-notch wide", "cycles a pulse or none"),
        (f"{SCENE} --doppler-notch 0.6", "--doppler-notch is 0.6"),
        (f"{SCENE} --last-cell 6", "from 0 to 5"),
        (f"{SCENE} --first-cell 4 --last-cell 3", "give 4 to 3"),
        (f"{SCENE} --first-cell 1 --tested-cells 2:4", "not both"),
        (f"{SCENE} --tested-cells 2:9", "A:B within 0:6"),
        (f"{SCENE} --range-step 0", "--range-step is 0.0"),
        (f"{SCENE} --prf nan", "--prf is nan"),
        (f"{SCENE} --frame-interval -1", "seconds above 0"),
        (f"{SCENE} --taper hann", "need a sample axis"),
        (f"{SCENE} --ti-lanes 4", "need --ti-config"),
        (f"{SCENE} --pulse lfm:100", "lfm:LENGTH,BANDWIDTH"),
        ("--axes frame,sample,pulse --pulse lfm:9,0.5", "expected 1 to 6 samples"),
        ("--axes frame,sample,pulse --taper round", "taper is 'round'"),
        (f"{SCENE} --plots plots.json", "must end in .csv"),
        (f"{SCENE} --plots a.csv --objects a.csv", "--plots names it too"),
        (f"{SCENE} --integration-frames 0", "--integration-frames is 0"),
        (f"{SCENE} --channel mine", "pass --url"),
        (f"{SCENE} --picture map.txt", "must end in .png"),
        (f"{SCENE} --picture absent/map.png", "No such file"),
        ("--axes 0,cell,pulse", "pass --preset recommended, train on nearby cells"),
        ("--axes 0,cell,pulse --neighbours 16", "give fewer"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(replay, scene, tmp_path, options, cause):
    [line] = replay(scene, options, status=1).err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_the_recording_is_never_overwritten(replay, tmp_path):
    path = tmp_path / "iq.csv"
    text = "1,2\n3,5\n" * 50
    path.write_text(text)
    assert "it is the recording" in replay(path, "--frame-pulses 2", "--output", path, status=1).err
    assert path.read_text() == text


def test_an_interrupted_replay_keeps_its_results(replay, scene, monkeypatch):
    add = Findings.add

    def interrupt_at_the_target(findings, frame, time_s, result):
        if frame == 30:
            signal.raise_signal(signal.SIGINT)
        return add(findings, frame, time_s, result)

    monkeypatch.setattr(Findings, "add", interrupt_at_the_target)
    run = replay(scene, SCENE, status=130)
    assert "Stopped after 31 of 40 frames" in run.err
    assert (run.summary["complete"], len(run.detections)) == (False, 1)


@pytest.mark.parametrize(
    "options",
    [
        "--axes frame,cell,pulse --feedback --exclude-detections",
        "--axes frame,cell,pulse --neighbours 3 --guard 1 --window 12 --merge-peaks",
        "--reshape 40,6,2,4 --axes frame,cell,element,pulse --angles 0,40 --estimator rscm",
    ],
)
def test_a_server_gives_the_same_answers_and_is_left_clean(replay, scene, server, client, options):
    here = replay(scene, f"{options} --pfa 0.02")
    there = replay(scene, f"{options} --pfa 0.02 --url {server.url}")
    assert len(here.detections) > 10
    assert there.detections == [pytest.approx(row, rel=1e-9) for row in here.detections]
    assert (there.plots, there.objects) == (here.plots, here.objects)
    assert (there.summary, there.out) == (here.summary, here.out)
    assert client.channels() == []


def test_a_named_channel_is_kept_and_then_never_touched(replay, scene, server, client):
    options = f"{SCENE} --url {server.url} --channel trial"
    assert f"Console: {server.url}/#channel=trial" in replay(scene, options).err
    before = client.configuration("trial"), client.cell("trial", 4)
    assert "already exists" in replay(scene, f"{options} --window 8", status=1).err
    assert (client.configuration("trial"), client.cell("trial", 4)) == before
    client.delete_channel("trial")


def test_the_key_comes_from_the_environment(replay, scene, server, monkeypatch, tmp_path):
    monkeypatch.delenv("ANMF_API_KEY", raising=False)
    assert "ANMF_API_KEY" in replay(scene, f"{SCENE} --url {server.url}", status=1).err
    (tmp_path / "key").write_text(f"{KEY}\n")
    monkeypatch.setenv("ANMF_API_KEY_FILE", str(tmp_path / "key"))
    assert len(replay(scene, f"{SCENE} --url {server.url}").detections) == 1


def test_replay_says_when_it_tested_on_too_few_rows(replay, tmp_path, rng):
    np.save(tmp_path / "padded.npy", range_processed(complex_normal(rng, (8, 16)), padding=4))
    result = replay(tmp_path / "padded.npy", "--axes cell,pulse --preset recommended")
    assert result.summary["training_rows"] < 8
    assert result.summary["notes"][-1].startswith("in 1 of 1 frame(s), too few training rows")
    assert "too few training rows" in " ".join(result.err.split())


@pytest.mark.parametrize(
    ("old", "new"),
    [("--block 4", "--frame-pulses 4"), ("--tested-cells 2:5", "--first-cell 2 --last-cell 4")],
)
def test_an_old_spelling_does_what_the_new_one_does(replay, scene, old, new):
    plain, *spelt = (replay(scene, f"{SCENE} {option}").summary for option in ("", old, new))
    assert spelt[0]["configuration"] == spelt[1]["configuration"] != plain["configuration"]


def test_help_lists_a_dozen_options_first_and_no_old_spelling():
    text = CliRunner().invoke(app, ["replay", "--help"], env={"COLUMNS": "200"}).output
    listed = re.findall(r"^\W+ (--[\w-]+)", re.sub(r"\x1b\[[\d;]*m", "", text), re.MULTILINE)
    assert listed[0] == "--preset"
    assert listed.index("--help") == 12
    assert not {"--block", "--tested-cells", "--elements"} & set(re.findall(r"--[\w-]+", text))
