from dataclasses import replace

import numpy as np
import pytest

from anmf.errors import InvalidInputError
from anmf.evaluation.measures.experiment import Sampling
from anmf.evaluation.simulation.scenes import build_scene
from anmf.evaluation.studies import paper

# (estimator, design): figure, ν, a, nominal rate and the detection probability as published.
PUBLISHED = {
    ("rscm", "proposed"): [(1, None, 0.5, 0.001, 0.182), (2, None, 0.8, 0.006, 0.833)],
    ("rscm", "oracle"): [(1, None, 0.5, 0.051, 0.644), (2, None, 0.8, 0.001, 0.656)],
    ("rscm", "chen"): [(1, None, 0.5, 0.006, 0.252)],
    ("rscm", "unregularized"): [(1, None, 0.5, 0.051, 0.409)],
    ("rte", "proposed"): [(3, 0.5, 0.25, 0.051, 0.503), (4, 0.1, 0.5, 0.05, 0.856)],
    ("rte", "ollila"): [(3, 0.5, 0.5, 0.196, 0.832)],
}


def measure_at(estimator, design, places, **options):
    panels = [paper.Panel(figure, nu, [a], [rate]) for figure, nu, a, rate, _ in places]
    return paper.measure(paper.Case(estimator, design, panels), Sampling(effort=0.2), **options)


@pytest.mark.parametrize(("estimator", "design"), PUBLISHED)
def test_published_values_are_reproduced(estimator, design):
    places = PUBLISHED[estimator, design]
    found = [point.pd for point in measure_at(estimator, design, places)]
    assert found == pytest.approx([pd for *_, pd in places], abs=0.02)


def test_the_printed_angle_cannot_give_the_published_curves():
    scene = build_scene(paper.CLUTTER, 30)
    steering = np.exp(-1j * np.pi * np.arange(30) * np.sin(np.radians(63)))
    gain = np.vdot(steering, np.linalg.solve(scene.covariance, steering)).real / 30
    assert gain == pytest.approx(15.8, abs=0.2)
    point, _ = measure_at("rscm", "proposed", PUBLISHED["rscm", "proposed"], angle_deg=20)
    assert point.pd < 0.02


def test_gaps_are_measured_only_where_the_reference_has_points(tmp_path):
    path = tmp_path / "reference.csv"
    path.write_text("figure,design,nu,a,nominal_pfa,pd\n4,proposed,30,1.0,0.05,0.75\n")
    point = paper.Point(4, "rte", "proposed", 30.0, 1.0, 0.05, 0.5, 0.4, 0.6, 0.05)
    points = paper.with_reference([point, replace(point, a=2.0)], paper.read_reference(path))
    assert paper.gaps(points) == [paper.Gap(4, "proposed", 1, -0.25, -0.25)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("figure,design,a,nominal_pfa,pd\n1,chen,0.5,0.001,0.1", "no column 'nu'"),
        ("figure,design,nu,a,nominal_pfa,pd\n1,chen,,0.5,0.001", "cannot read"),
        ("figure,design,nu,a,nominal_pfa,pd\n1,chen,,0.5,0.001,nan", "outside 0 to 1"),
        ("figure,design,nu,a,nominal_pfa,pd\n9,chen,,0.5,0.001,0.1", "no point"),
    ],
)
def test_a_bad_reference_is_refused(tmp_path, text, cause):
    (tmp_path / "reference.csv").write_text(text)
    with pytest.raises(InvalidInputError, match=cause):
        paper.read_reference(tmp_path / "reference.csv")
