import csv
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from anmf.cli.main import app

SMALL_TABLE = "false-alarms --dimension 8 --window 16 --clutter toeplitz --effort 0.01"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _few_windows(monkeypatch):
    """For a test of the command, and not of its figures."""
    monkeypatch.setattr("anmf.evaluation.measures.experiment._FEWEST_WINDOWS", 4)


@pytest.fixture
def _no_pictures(monkeypatch):
    """They take longer than a small study."""
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


def evaluate(arguments, status=0):
    result = CliRunner().invoke(app, ["evaluate", *arguments.split()], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def rows(name, folder="anmf-evaluation"):
    with open(f"{folder}/{name}.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.usefixtures("_few_windows")
def test_the_plain_command_runs_four_studies(tmp_path):
    output = evaluate("--effort 0.001 --out tour")
    for name in ("paper", "false-alarms", "compare", "size"):
        assert (tmp_path / "tour" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert f"tour/{name}.csv" in output
    assert {row["figure"] for row in rows("paper", "tour")} == {"1", "2", "3", "4"}
    assert len({row["detector"] for row in rows("compare", "tour")}) == 11
    assert [row["window"] for row in rows("size", "tour")] == ["16", "32", "64", "128", ""]


@pytest.mark.usefixtures("_no_pictures")
def test_the_paper_says_when_it_misses_the_reference(tmp_path):
    (tmp_path / "r.csv").write_text("figure,design,nu,a,nominal_pfa,pd\n1,proposed,,0.1,0.001,0.9")
    assert "NOT within 0.02" in evaluate("paper --effort 0.001 --reference r.csv")


@pytest.mark.parametrize(("study", "text"), [("limits", "ρ = 0.9, n = 32"), ("checks", "KS")])
@pytest.mark.usefixtures("_few_windows")
def test_the_fixed_studies_run(study, text):
    assert text in evaluate(f"{study} --effort 0.001")
    assert {row["estimator"] for row in rows(study)} >= {"rscm", "rte"}


@pytest.mark.usefixtures("_no_pictures", "_few_windows")
def test_the_studies_take_ar():
    evaluate("correlated --estimator ar --range-response blocks:0.5 --effort 0.01")
    assert {row["method"] for row in rows("correlated")} == {"counted", "exact"}
    evaluate(f"{SMALL_TABLE} --estimator ar")
    assert {row["rule"] for row in rows("false-alarms")} == {"calibrated"}
    evaluate("compare --estimator ar --dimension 8 --clutter white --texture gaussian --effort 0.1")
    losses = {row["detector"]: float(row["loss_db"]) for row in rows("compare")}
    assert "rte" not in losses
    assert 0 < losses["ar"] < losses["no loading"]
    assert "ar 1e-4" in evaluate("limits --estimator AR --effort 0.001")
    assert {row["estimator"] for row in rows("limits")} == {"ar"}
    assert "expected 'rte' or" in evaluate("limits --estimator tyler", status=1)
    evaluate("frames --dimension 8 --effort 0.02")
    assert "ar" in {row["detector"] for row in rows("frames")}


@pytest.mark.usefixtures("_no_pictures")
def test_figures_depend_on_the_seed_and_not_on_the_rest_of_the_table():
    evaluate(f"{SMALL_TABLE} --estimator rscm --out alone")
    evaluate(f"{SMALL_TABLE} --estimator rscm --out other --seed 1")
    evaluate(f"{SMALL_TABLE} --clutter white --out among")
    alone, among = rows("false-alarms", "alone"), rows("false-alarms", "among")
    assert alone == among[: len(alone)]
    assert alone != rows("false-alarms", "other")


def test_without_matplotlib_the_csv_is_still_written(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert 'pip install ".[plots]"' in evaluate(SMALL_TABLE)
    assert [path.name for path in (tmp_path / "anmf-evaluation").iterdir()] == ["false-alarms.csv"]


@pytest.mark.usefixtures("_no_pictures")
def test_a_file_name_stays_text():
    name = r"=[bold]$\x$.npy"
    np.save(name, np.eye(4))
    options = f"--dimension 4 --clutter {name} --steering -0.2 --texture gaussian --effort 0.01"
    assert name in evaluate(f"compare {options}")
    assert name in evaluate(f"size {options}")
    assert {(row["clutter"], row["steering"]) for row in rows("compare")} == {(f"'{name}", "-0.2")}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("size --pfa 0", "--pfa must be from"),
        ("size --pfa nan", "--pfa must be from"),
        ("size --pd 1", "--pd must lie between"),
        ("size --steering 0.7", "normalised Doppler"),
        ("size --window 100000000", "GiB"),
        ("compare --clutter white --steering near", "steering is far, a normalised Doppler"),
        ("size --range-response kaiser", "window of scipy.signal"),
        ("compare --range-response hann:0.5", "factor from 1"),
        ("correlated --range-response blocks:1", "overlap from 0"),
        ("compare --texture k", "k:SHAPE"),
        ("checks --effort 0", "effort must be above 0"),
        ("paper --reference absent.csv", "cannot read absent.csv"),
        ("paper --angle 100", "--angle"),
        ("paper --out taken/below", "cannot write taken/below"),
        ("false-alarms --dimension 8 --window 4 --estimator rte --rho 0.1 --effort 0.01", "rho"),
        ("false-alarms --dimension 2 --window 2 --rho 2 --clutter white", "rho"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, arguments, cause):
    (tmp_path / "taken").touch()
    assert cause in evaluate(arguments, status=1)


def test_options_before_a_subcommand_are_not_dropped_silently():
    assert "after 'paper'" in evaluate("--seed 3 paper", status=2)
