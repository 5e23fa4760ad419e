import numpy as np
import pytest

from anmf.chain.sliding import Neighbours, Runs, Source, join, no_rows
from anmf.model.neighbours import Layout
from tests.support.signals import noise


@pytest.mark.parametrize("seed", range(20))
def test_windows_keep_the_newest_rows_and_no_others(seed):
    rng, cells, window = np.random.default_rng(seed), np.arange(5), 4
    windows, lists = no_rows(5, 2).windows, [[] for _ in cells]
    for _ in range(6):
        lengths = rng.integers(0, 3, 5) * rng.choice([1, 3])
        given = Runs(noise(rng, lengths.sum(), 2), lengths)
        for cell, rows in enumerate(np.split(given.rows, lengths.cumsum()[:-1])):
            lists[cell] = [*lists[cell], *rows][-window:]
        sources = Source(cells, given.windows), Source(cells, windows)
        windows, taken = join(sources, np.array([len(rows) for rows in lists]), window, 2)
        for gathered, rows in zip(windows.gather(), lists, strict=True):
            np.testing.assert_array_equal(gathered, [[0, 0]] * (window - len(rows)) + rows)
        copied = [source.windows.rows[some] for source, some in zip(sources, taken, strict=True)]
        np.testing.assert_array_equal(windows.rows[:-1], np.concatenate(copied))
        assert len(windows.rows) == 1 + sum(map(len, lists))


def test_a_blank_row_trains_no_neighbour(rng):
    rows = noise(rng, 5, 2) * [[1], [0], [1], [1], [1]]
    given = Neighbours(rows, Layout(2, 0))
    assert given.lengths.tolist() == [1, 2, 1, 2, 2]
    assert given.windows.index[2].tolist() == [-1, 3]
