from dataclasses import replace

from anmf.model.answers import Detection, Plot
from anmf.model.columns import as_columns, as_rows


def test_rows_survive_being_columns():
    plot = Plot(*[1.5] * len(Plot.__annotations__))
    plots = [plot, replace(plot, angle_deg=None)]
    assert as_rows(Plot, as_columns(Plot, plots)) == plots
    (detection,) = as_rows(Detection, as_columns(Detection, [Detection(2**53 - 1, 3, 1, 0.5, 0)]))
    assert (type(detection.cell), detection.cell) == (int, 2**53 - 1)
    assert as_rows(Plot, as_columns(Plot, [])) == []
