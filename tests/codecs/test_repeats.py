import numpy as np
import pytest

from anmf.codecs.documents import MAX_NESTING, read_object
from anmf.codecs.repeats import read_cell_detect
from anmf.codecs.requests import CellDetectRequest, validated


@pytest.mark.parametrize(
    "layout",
    [
        b'{"primary":%b,"steering":{"doppler":0.1}}',
        b'{"pfa": 1e-3, "steering": [[1, 0], [0, 1]],\n "primary" : %b }',
        b'{"primary": %b, "steering": [[1, 0], [0, 1]], "scr_db": []}',
    ],
)
def test_each_new_primary_is_read_as_the_full_reader_would(layout):
    for pairs in b"[[1,2],[3,4]]", b"[ [-0.5, 1e-300],\n[7, 12345678901234567890123] ]":
        primary, others = read_cell_detect(layout % pairs, MAX_NESTING)
        full = validated(CellDetectRequest, read_object(layout % pairs))
        np.testing.assert_array_equal(primary, full.primary, strict=True)
        np.testing.assert_array_equal(others.steering, full.steering)
        assert (others.pfa, others.scr_db) == (full.pfa, None)


@pytest.mark.parametrize(
    "primary",
    [
        b"[]",
        b"[1,2]",
        b"[[1,2,3]]",
        b"[[1,true]]",
        b"[[1,NaN]]",
        b"[[1,1e999]]",
        b"[[1,2]]]",
        b'{"re":[1],"im":[2]}',
        b'[[1,2]],"primary":[[3,4]]',
        b'[[1,2]],"pfa":2',
    ],
)
def test_anything_else_is_left_to_the_full_reader(primary):
    layout = b'{"primary":%b,"steering":{"doppler":0.1}}'
    assert read_cell_detect(layout % b"[[1,2]]", MAX_NESTING)
    assert read_cell_detect(layout % primary, MAX_NESTING) is None


def test_the_limit_on_nesting_holds_for_a_repeated_request():
    body = b'{"primary":[[1,2]],"steering":{"doppler":0.1}}'
    assert read_cell_detect(body, 3)
    assert read_cell_detect(body, 2) is None
