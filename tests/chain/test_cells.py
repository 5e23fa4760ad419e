import numpy as np
import pytest

from anmf.chain.cells import cells_under_test
from anmf.config.channel import ChannelConfig
from anmf.errors import InvalidInputError
from tests.support.signals import noise


@pytest.mark.parametrize(
    ("fields", "shape", "cells", "length"),
    [
        ({}, (4,), [0], 4),
        ({}, (3, 1, 4), [0, 1, 2], 4),
        ({"elements": 2}, (3, 2, 4), [0, 1, 2], 8),
        ({"tested_cells": {"first": 1, "last": 2}}, (5, 4), [1, 2], 4),
        ({"tested_cells": {"first": 3, "last": 9}}, (5, 4), [3, 4], 4),
    ],
)
def test_the_cells_under_test_and_their_rows(rng, fields, shape, cells, length):
    frame = noise(rng, *shape)
    numbers, rows = cells_under_test(frame, ChannelConfig(dimension=4, **fields))
    assert numbers.tolist() == cells
    np.testing.assert_array_equal(rows, frame.reshape(-1, length)[cells])


@pytest.mark.parametrize(("shape", "advice"), [((4, 9), "transposed"), ((9, 2, 4), "elements")])
def test_a_wrong_shape_gets_advice(rng, shape, advice):
    with pytest.raises(InvalidInputError, match=advice):
        cells_under_test(noise(rng, *shape), ChannelConfig(dimension=4))
