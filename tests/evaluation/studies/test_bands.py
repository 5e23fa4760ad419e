import pytest

from anmf.evaluation.measures.experiment import Sampling
from anmf.evaluation.studies import false_alarms

SLICE = [
    *false_alarms.table_cases([8], windows=[16]),
    *false_alarms.table_cases([16], windows=[16], clutters=["toeplitz", "jammers:jnr_db=60"]),
    *false_alarms.table_cases([30], windows=[20, 60], clutters=["ridge"]),
]


@pytest.mark.parametrize(
    "case",
    SLICE,
    ids=lambda c: f"{c.estimator}-{c.setting.dimension}-{c.setting.window}-{c.setting.clutter}",
)
@pytest.mark.sweep(every=3)
def test_the_calibrated_rule_keeps_to_its_band(case):
    # With a short window a few draws carry most alarms, and a small sample reads low.
    short = case.setting.window < case.setting.dimension
    rows = false_alarms.measure(
        case, Sampling(effort=1 if short else 0.2), rates=[1e-2, 1e-3, 1e-4]
    )
    calibrated = [row for row in rows if row.rule == "calibrated"]
    assert [row for row in calibrated if not row.verdict.endswith("inside")] == []
