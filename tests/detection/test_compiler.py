from unittest.mock import Mock

import numpy as np
import pytest

from anmf.detection.compiler import entry_point, reads


@entry_point(reads("float64", 1))
def last(values):
    return values[-1]


def test_a_missed_signature_is_called_directly_if_the_arguments_fit(monkeypatch):
    last.compile()
    missing = Mock(wraps=last._dispatcher, side_effect=TypeError("No matching definition"))
    monkeypatch.setattr(last, "_dispatcher", missing)
    assert last(np.arange(3.0)) == 2
    with pytest.raises(TypeError, match="No matching"):
        last(np.arange(3))
