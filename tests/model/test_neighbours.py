import pytest

from anmf.model.neighbours import Layout, nearest_rows
from tests.streaming.helpers import nearest


@pytest.mark.parametrize("cells", [1, 2, 5, 12])
@pytest.mark.parametrize(("neighbours", "guard"), [(1, 0), (4, 1), (5, 2), (20, 0), (3, 15)])
def test_neighbours_are_the_nearest_beyond_the_guard(cells, neighbours, guard):
    rows = nearest_rows(cells, Layout(neighbours, guard))[:, ::-1]
    for cell in range(cells):
        assert rows[cell, rows[cell] >= 0].tolist() == nearest(cell, cells, neighbours, guard)


@pytest.mark.parametrize("cells", [3, 14, 40])
@pytest.mark.parametrize("layout", [Layout(4, 1, 2), Layout(6, 2, 3, 4), Layout(5, 0, 1, 3)])
def test_spaced_neighbours_lie_beyond_the_guard_of_their_block(cells, layout):
    for cell, rows in enumerate(nearest_rows(cells, layout)):
        first = cell - cell % layout.block
        below = range(first - layout.guard - 1, -1, -layout.stride)
        above = range(first + layout.block + layout.guard, cells, layout.stride)
        ranked = sorted([*enumerate(below), *enumerate(above)])[: layout.neighbours]
        assert rows[rows >= 0].tolist() == [row for _, row in reversed(ranked)]
