import pytest

from anmf.evaluation.measures.experiment import Sampling, Setting
from anmf.evaluation.measures.intervals import Estimate
from anmf.evaluation.simulation.clutter import Texture
from anmf.evaluation.studies import checks, false_alarms
from anmf.evaluation.studies.false_alarms import Case


def test_the_asymptotic_rule_is_seen_to_miss_on_both_sides():
    def asymptotic(dimension, direction):
        case = Case(Setting(dimension, 2 * dimension, "toeplitz"), "rscm", directions=[direction])
        return false_alarms.measure(case, Sampling(effort=0.2), rates=[1e-3])[1]

    loose, blind = asymptotic(30, "far"), asymptotic(8, "near")
    assert loose.verdict == blind.verdict == "outside"
    assert loose.ratio_low > loose.band_high
    assert blind.ratio < 0.05


def test_the_texture_leaves_the_rte_alone_and_upsets_the_rscm():
    def ratios(estimator, texture):
        case = Case(Setting(8, 16, "toeplitz", Texture.parse(texture)), estimator)
        return [row.ratio for row in false_alarms.measure(case, Sampling(effort=0.03), [1e-3])]

    for texture in ("k:0.1", "t:3"):
        assert ratios("rte", texture) == pytest.approx(ratios("rte", "gaussian"), rel=1e-3)
    assert max(ratios("rscm", "k:0.1")[::2]) > 5


def test_the_table_covers_every_window_that_has_a_band():
    windows = {n: false_alarms.standard_windows(n) for n in false_alarms.DIMENSIONS}
    assert windows == {8: [16, 32], 16: [16, 32, 64], 30: [20, 30, 60, 120], 64: [43, 64, 128, 256]}
    assert false_alarms.band(30, 60, 1e-3) == (0.67, 1.5)
    assert false_alarms.band(30, 59, 1e-3) == (0.5, 2)
    assert false_alarms.band(30, 19, 1e-3) is None


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [
        ((1, 0.9, 1.1), "inside"),
        ((1.9, 1.8, 2.1), "probably inside"),
        ((0.45, 0.4, 0.6), "probably outside"),
        ((0.3, 0.2, 0.4), "outside"),
        ((3, 2.5, 4), "outside"),
    ],
)
def test_a_verdict_says_when_the_interval_crosses_the_band(ratio, expected):
    assert false_alarms.verdict(Estimate(*ratio), (0.5, 2)) == expected


@pytest.mark.parametrize("case", [checks.CASES[i] for i in (0, 3, 8)], ids=lambda c: c.estimator)
@pytest.mark.sweep(every=2)
def test_counting_confirms_the_formula_and_the_p_values(case):
    row = checks.measure(case, Sampling(effort=0.4))
    assert row.counted_pfa == pytest.approx(row.exact_pfa, abs=3 * (0.01 / row.tests) ** 0.5)
    assert row.p_distance < 0.05
    counted = [row.counted_at_10, row.counted_at_50, row.counted_at_90]
    assert counted == pytest.approx(checks.PREDICTED_LEVELS, abs=0.01)
