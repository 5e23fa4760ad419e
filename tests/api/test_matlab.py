"""Requests as MATLAB's jsonencode writes them, and Dopplers given in hertz."""

import numpy as np
import pytest
from pydantic import ValidationError

from anmf.codecs.documents import read_object
from anmf.codecs.requests import validated
from anmf.config.channel import ChannelConfig
from anmf.model.banks import DopplerSteering
from anmf.model.doppler_units import hertz_warnings
from anmf.model.scalars import StrictModel
from tests.api.scenes import clutter, tone
from tests.api.wire import answer, encoded, pairs, parts

VECTOR = np.round(tone(0.25, 4))
SPACE_TIME = {"spatial_frequency": 0.1, "doppler": 0.2, "elements": 2, "pulses": 2}


def through_matlab(value):
    """What `jsonencode(jsondecode(text))` makes of a value, as modelled here.

    It drops a level from every list of one, which is more than MATLAB does to nested numbers.
    """
    if value is None:
        return []
    if isinstance(value, dict):
        return {name: through_matlab(member) for name, member in value.items()}
    if not isinstance(value, list):
        return value
    items = [through_matlab(item) for item in value]
    # Strings come back as a cell array, which stays a list.
    return items[0] if len(items) == 1 and not isinstance(items[0], str) else items


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"window": 4, "pfa": 1e-9, "training": {"guard": 1}},
        {"preset": "recommended", "elements": 2, "geometry": {"prf_hz": 1000}},
        {"tested_cells": {"first": 3}, "doppler_notch": 0.1},
        {"steering": {"angles_deg": [10]}},
        {"steering": {"angles_deg": [10, 20]}},
        {"steering": [{"doppler": 0.1}]},
        {"steering": [{"angle_deg": 10}]},
        {"steering": [SPACE_TIME]},
        {"steering": {"doppler": {"bins": 4}, "angle_deg": [10], "elements": 2}},
        {"steering": {"doppler": [0.1, 0.2], "spatial_frequency": {"bins": 2}, "pulses": 2}},
        {"steering": [pairs(VECTOR)]},
        {"steering": [pairs(VECTOR), {"doppler": 0.1}]},
    ],
    ids=str,
)
def test_a_configuration_can_be_sent_back(http, make_channel, fields):
    channel = make_channel(dimension=4, **fields)
    configuration = answer(http.get(channel))
    assert through_matlab(configuration)["rho"] == []
    assert answer(http.put(channel, json=through_matlab(configuration))) == configuration


@pytest.mark.parametrize("form", [parts, encoded])
@pytest.mark.parametrize("vectors", [VECTOR, np.array([VECTOR, VECTOR.conj()])], ids=["one", "two"])
def test_one_array_may_stand_for_the_bank(http, make_channel, form, vectors):
    channel = make_channel(dimension=4, steering=through_matlab(form(vectors)))
    assert answer(http.get(channel))["steering"] == pairs(np.atleast_2d(vectors))


def test_a_test_takes_empty_lists_and_a_bare_length(http):
    body = {
        "secondary": encoded(clutter(1, 8, 4)),
        "primary": encoded(clutter(2, 4)),
        "steering": encoded(VECTOR),
        "rho": None,
        "scr_db": None,
    }
    assert through_matlab(body)["primary"]["shape"] == 4
    expected = answer(http.post("/v1/detect", json=body))
    assert answer(http.post("/v1/detect", json=through_matlab(body))) == expected


class Inner(StrictModel):
    spans: list[tuple[int, int]] | None = None
    either: int | list[int] = 0


class Outer(StrictModel):
    inner: list[Inner] | None = None
    names: list[str] = []  # noqa: RUF012


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (b'{"inner": [], "names": []}', Outer()),
        (b'{"inner": {"spans": [ ]}, "names": "a"}', Outer(inner=[Inner()], names=["a"])),
        (b'{"inner": {"spans": [1, 2]}}', Outer(inner=[Inner(spans=[(1, 2)])])),
        (b'{"inner": [{"either": 3}]}', Outer(inner=[Inner(either=3)])),
    ],
)
def test_the_type_of_any_field_decides(text, expected):
    assert validated(Outer, read_object(text, 16)).model_dump() == expected.model_dump()


def test_null_is_no_list_of_one():
    with pytest.raises(ValidationError):
        Outer(names=None)


@pytest.mark.parametrize("doppler", [-1, -0.5, 0, 0.9, 1])
def test_a_doppler_in_cycles_draws_no_warning(doppler):
    assert hertz_warnings(DopplerSteering(doppler=doppler)) == []


def test_a_doppler_in_hertz_is_named_with_what_is_tested():
    bank = [{"doppler": 0.1}, pairs(VECTOR), SPACE_TIME | {"doppler": -250.25}, {"doppler": 300}]
    [warning] = hertz_warnings(ChannelConfig(dimension=4, steering=bank).steering, prf_hz=1001)
    assert warning.startswith("steering[2].doppler is -250.25,")
    for words in ("folds to -0.25.", "hertz", "gives -0.25.", "2 such values"):
        assert words in warning


def test_a_span_in_hertz_is_warned_of_but_a_count_is_not():
    def warnings(axis):
        return hertz_warnings(ChannelConfig(dimension=4, steering={"doppler": axis}).steering)

    assert warnings({"bins": 8}) == warnings({"first": -0.2, "last": 0.2, "count": 8}) == []
    assert warnings({"first": 90, "last": 90.5, "count": 8})[0].startswith("steering.doppler.")
    with pytest.raises(ValueError, match="not in hertz"):
        warnings({"first": 0, "last": 90, "count": 8})
