"""Every form of a good request, and what each bad one gets."""

import io
import json

import numpy as np
import pytest

from anmf.config.channel import Training
from tests.api.scenes import clutter, tone
from tests.api.wire import answer, detect, encoded, feed, npy, pairs, parts, refusal

ROWS = np.round(100 * clutter(1, 8, 4))
PRIMARY = np.round(100 * clutter(2, 4))
TEST = {"primary": pairs(PRIMARY), "steering": {"doppler": 0.25}}
STATELESS = {"secondary": pairs(ROWS), **TEST}


@pytest.fixture
def channel(http, make_channel):
    """A channel whose cell 0 is ready. A refused request must leave it as it is."""
    path = make_channel(dimension=4)
    feed(http, path, 0, ROWS)
    before = http.get(path).json(), http.get(f"{path}/cells").json()
    yield path
    assert (http.get(path).json(), http.get(f"{path}/cells").json()) == before


def int16(array):
    return encoded(np.array(pairs(array), "<i2")) | {"shape": list(array.shape)}


FORMS = [
    parts,
    encoded,
    int16,
    lambda array: encoded(array.astype(np.complex64)),
    lambda array: {"real": array.real.tolist(), "imag": array.imag.tolist()},
]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_works_in_every_field(http, make_channel, form):
    steering = np.round(tone(0.25, 4))
    clean = answer(http.post("/v1/detect", json=STATELESS))
    body = {"primary": form(PRIMARY), "steering": form(steering)}
    assert answer(http.post("/v1/detect", json=body | {"secondary": form(ROWS)})) == pytest.approx(
        clean
    )

    channel = make_channel(dimension=4, steering=[{"angle_deg": 10}, form(steering)])
    answer(http.post(f"{channel}/cells/0/snapshots", json={"snapshots": form(ROWS[:7])}))
    answer(http.post(f"{channel}/cells/0/snapshots", json={"snapshots": form(ROWS[7])}))
    result = answer(http.post(f"{channel}/cells/0/detect", json=body))
    for name in ("statistic", "threshold", "rho", "count"):
        assert result[name] == pytest.approx(clean[name], 1e-4)
    maps = answer(http.post(f"{channel}/frames?maps=true", json={"frame": form(PRIMARY)}))
    assert maps["statistic"][0][1] == pytest.approx(clean["statistic"], 1e-4)


@pytest.mark.parametrize("content_type", ["application/x-npy", "application/octet-stream"])
def test_a_fortran_order_big_endian_npy(http, make_channel, content_type):
    channel = make_channel(dimension=4)
    file = npy(ROWS.astype(">c8", order="F"))
    response = http.post(
        f"{channel}/cells/1/snapshots", content=file, headers={"Content-Type": content_type}
    )
    expected = feed(http, channel, 0, ROWS)["designs"]
    assert answer(response)["designs"] == [pytest.approx(design, 1e-4) for design in expected]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("content_type", [None, "application/x-www-form-urlencoded", "text/plain"])
def test_json_as_people_send_it(http, encoding, content_type):
    text = json.dumps(STATELESS | {"estimator": "RTE "}, indent="\t").replace("\n", "\r\n")
    headers = {"Content-Type": content_type} if content_type else {}
    response = http.post("/v1/detect", content=text.encode(encoding), headers=headers)
    assert answer(response) == answer(http.post("/v1/detect", json=STATELESS))


def test_an_offer_of_http_2_does_not_lose_the_body(http):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": ""}
    for _ in range(2):
        assert answer(http.post("/v1/detect", json=STATELESS, headers=offer))["count"] == 8


@pytest.mark.parametrize("token", ["NaN", "Infinity", "-Infinity", "1e999", "null", "true", '"3"'])
@pytest.mark.parametrize(
    ("route", "field"), [("cells/0/snapshots", "snapshots"), ("frames", "frame")]
)
def test_a_bad_sample_is_refused_by_position(http, channel, route, field, token):
    rows = pairs(ROWS)
    rows[5][2][1] = "here"
    text = json.dumps({field: rows}).replace('"here"', token)
    detail = refusal(http.post(f"{channel}/{route}", content=text), 422, "invalid_sample")
    assert detail.startswith(f"{field}[5][2][1] is")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (pairs(ROWS[:, :3]), ["(8, 3)", ", 4)"]),
        (pairs(ROWS.T), ["(4, 8)", ", 4)", "transposed"]),
        ([*pairs(ROWS), pairs(PRIMARY[:3])], ["snapshots[8] has length 3", "(n, 4)"]),
        (ROWS.real.tolist(), ["real numbers only", "(8, 4)", "(n, 4)"]),
        ([], ["(0,)", "(n, 4)"]),
        (encoded(ROWS) | {"shape": [10**12, 4]}, ["(1000000000000, 4)", "512 bytes"]),
    ],
)
def test_a_wrong_shape_names_both_shapes(http, channel, rows, words):
    response = http.post(f"{channel}/cells/0/snapshots", json={"snapshots": rows})
    detail = refusal(response, 422, "wrong_shape")
    assert all(word in detail for word in words), detail


def lying_npy(shape):
    file = io.BytesIO()
    header = {"descr": "<c16", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue() + ROWS.tobytes()


@pytest.mark.parametrize(
    ("file", "code", "word"),
    [
        (lying_npy((10**11, 4)), "wrong_shape", "holds 512 bytes"),
        (lying_npy((7, 4)), "wrong_shape", "holds 512 bytes"),
        (lying_npy((-1, 4)), "invalid_npy", "shape"),
        (npy(np.array([{}], object)), "invalid_npy", "pickled"),
        (npy(ROWS.real), "wrong_shape", "real numbers only"),
        (npy(ROWS[:0]), "wrong_shape", "(0, 4)"),
        (npy(ROWS.T), "wrong_shape", "transposed"),
        (npy(ROWS)[:40], "invalid_npy", "header"),
        (b"{}", "invalid_npy", "not a .npy file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_npy_is_refused(http, channel, file, code, word):
    headers = {"Content-Type": "application/x-npy"}
    assert word in refusal(http.post(f"{channel}/frames", content=file, headers=headers), 422, code)


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ({"pfaa": 0.1}, "unknown_field", '"pfaa"; did you mean pfa?'),
        ({"steering": {"dopler": 0.1}}, "unknown_field", 'steering has an unknown field "dopler"'),
        ({"steering": [[0, 0]] * 4}, "zero_steering", "steering"),
        ({"steering": [[1, 0]] * 3}, "wrong_shape", "(3,); expected (4,)"),
        ({"steering": 0.25}, "invalid_field", "steering is 0.25; expected a complex vector"),
        ({"steering": {"doppler": float("nan")}}, "invalid_field", "steering.doppler is"),
        ({"primary": pairs(PRIMARY[:3])}, "wrong_shape", "(3,)"),
        ({"primary": [[1, 2], [3, None]]}, "invalid_sample", "primary[1][1] is null"),
        ({"pfa": 0.9}, "invalid_field", "pfa is 0.9; expected less than or equal to 0.5"),
        ({"pfa": True}, "invalid_field", "pfa is true"),
        ({"pfa": pairs(ROWS)}, "invalid_field", "pfa is a list"),
    ],
)
def test_a_bad_test_is_refused_alike_by_both_routes(http, channel, change, code, words):
    for path, body in ((f"{channel}/cells/0/detect", TEST), ("/v1/detect", STATELESS)):
        assert words in refusal(http.post(path, content=json.dumps(body | change)), 422, code)


def test_a_transposed_secondary_says_so(http):
    response = http.post("/v1/detect", json=STATELESS | {"secondary": pairs(ROWS.T)})
    assert "transposed" in refusal(response, 422, "wrong_shape")


@pytest.mark.parametrize(
    ("body", "status", "code", "words"),
    [
        (b"", 422, "malformed_body", "empty"),
        (b'{"dimension": 4', 422, "malformed_body", "truncated"),
        (b'{"dimension": 4, "\xff": 1}', 422, "malformed_body", "UTF-8"),
        (
            b'{\n"dimension": 4,\n}',
            422,
            "malformed_body",
            "trailing comma in object (byte 18), on line 3",
        ),
        (b"[4]", 422, "invalid_field", "JSON object"),
        (b"{}", 422, "missing_field", "dimension is missing"),
        (b'{"dimensions": 4}', 422, "unknown_field", "did you mean dimension?"),
        (b'{"dimension": 4, "pfa": 0.1, "pfa": 0.2}', 422, "duplicate_field", '"pfa"'),
        (b'{"dimension": 4.5}', 422, "invalid_field", "dimension is 4.5"),
        (b'{"dimension": 4, "min_snapshots": 9}', 422, "invalid_field", "at most window, 8"),
        (b'{"dimension": 4, "training": {"gaurd": 1}}', 422, "unknown_field", "gaurd"),
        (b'{"dimension": 4, "steering": [[[1, 0], [NaN, 0]]]}', 422, "invalid_sample", "[0][1][0]"),
        (b'{"dimension": 4, "steering": {"angles_deg": [1, "x"]}}', 422, "invalid_field", "deg[1]"),
        (b'{"dimension": 5}', 409, "dimension_conflict", "5"),
        (b'{"a":' * 17 + b"1" + b"}" * 17, 413, "nesting_too_deep", "max_nesting"),
        (b'{"steering":' + b"[" * 10**6, 413, "nesting_too_deep", "max_nesting"),
        (npy(ROWS), 422, "malformed_body", "takes JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_configuration_is_refused(http, channel, body, status, code, words):
    assert words in refusal(http.put(channel, content=body), status, code)


BANK_FORMS = '{"doppler_bins": M}, {"angles_deg": [...]}, a grid or a list of steering values'


@pytest.mark.parametrize(
    ("change", "ending"),
    [
        (
            {"windw": 8, "pfa": 1},
            "did you mean window? pfa is 1; expected less than or equal to 0.5",
        ),
        ({"training": {"neighbors": 8}}, '"neighbors"; did you mean neighbours?'),
        ({"training": 8}, f"8; expected an object of {', '.join(Training.model_fields)}"),
        ({"steering": {"bins": 4}}, f'"bins"; expected {BANK_FORMS}'),
        ({"steering": {"doppler": "x"}}, 'steering[0].doppler is "x"; expected a valid number'),
        ({"steering": {"angles_deg": 400}}, "[0] is 400; expected less than or equal to 360"),
        ({"steering": {"angles_deg": [0] * 20_000}}, "steering has too many items"),
        ({"steering": [[1, 0], [0, 1]]}, "shape (N,), each written as [re, im]"),
        ({"steering": {"doppler": {"bins": 4}, "pulse": 4}}, '"pulse"; did you mean pulses?'),
        ({"steering": {"doppler": {"bin": 4}}}, '"last": B, "count": M} or a list'),
        ({"window": []}, "window is a list; expected a valid integer"),
        ({"steering": {"angles_deg": [1], "step": 1}}, f'"step"; expected {BANK_FORMS}'),
        ({"steering": 16}, f"steering is 16; expected {BANK_FORMS}"),
        ({"steering": []}, "steering has 0 items; expected at least 1"),
        ({"steering": [{"doppler": 0}] * 1025}, "steering has 1025 items; expected at most 1024"),
        ({"steering": [{"angle": 3}]}, '{"angle_deg": θ} or a space-time value'),
        ({"steering": [{"angle_deg": 3, "doppler": 0}]}, '{"angle_deg": θ} or a space-time value'),
        ({"steering": [{"pulses": 4, "x": 1}]}, "doppler, elements, pulses, order"),
    ],
)
def test_a_bad_inner_value_is_told_the_forms_that_it_may_take(http, channel, change, ending):
    problem = answer(http.put(channel, json={"dimension": 4} | change), 422)
    assert problem["detail"].endswith(ending)


def test_zero_rows_are_skipped_and_a_zero_primary_is_not_detected(http, make_channel):
    channel = make_channel(dimension=4)
    state = feed(http, channel, 0, np.insert(ROWS, [2, 5], 0, axis=0))
    assert (state["accepted"], state["skipped"], state["count"]) == (8, 2, 8)
    result = detect(http, channel, 0, 0 * PRIMARY, {"doppler": 0.25})
    assert (result["statistic"], result["detected"]) == (0, False)
    assert result["p_value"] == pytest.approx(1)


def test_what_is_absent_or_not_ready(http, make_channel):
    channel = make_channel(dimension=4)
    assert feed(http, channel, 0, ROWS[:3])["designs"] == []
    waiting = http.post(f"{channel}/cells/0/detect", json=TEST)
    assert "has 3 snapshots and needs 4" in refusal(waiting, 409, "cell_not_ready")
    refusal(http.post(f"{channel}/cells/1/detect", json=TEST), 404, "cell_not_found")
    refusal(http.post("/v1/channels/absent/cells/0/detect", json=TEST), 404, "channel_not_found")
    refusal(http.post("/v1/channels/absent/frames", content=npy(ROWS)), 404, "channel_not_found")


@pytest.mark.parametrize("cell", ["-1", "one", "1.5", "9" * 5000], ids=lambda cell: cell[:5])
def test_a_bad_cell_number(http, channel, cell):
    for response in (
        http.post(f"{channel}/cells/{cell}/detect", json=TEST),
        http.get(f"{channel}/cells/{cell}"),
    ):
        assert "cell is" in refusal(response, 422, "invalid_field")


def test_bad_parameters(http, channel):
    frame = npy(ROWS)
    assert '"map"' in refusal(
        http.post(f"{channel}/frames?map=1", content=frame), 422, "unknown_field"
    )
    assert "maps" in refusal(
        http.post(f"{channel}/frames?maps=x", content=frame), 422, "invalid_field"
    )
    packed = http.post(f"{channel}/frames", content=frame, headers={"Content-Encoding": "gzip"})
    refusal(packed, 415, "unsupported_encoding")
    refusal(http.put("/v1/channels/a b%0A", json={"dimension": 4}), 422, "invalid_channel_name")


def test_the_router_refuses_with_problems_too(http, channel):
    refusal(http.get("/v1/nothing"), 404, "unknown_route")
    response = http.post(channel)
    refusal(response, 405, "method_not_allowed")
    assert response.headers["allow"] == "DELETE, GET, PUT"


def test_a_frame_of_several_elements_comes_in_every_form(http, make_channel):
    channel = make_channel(dimension=4, elements=2)
    cube = np.round(100 * clutter(3, 12, 4)).reshape(6, 2, 4)
    bodies = [json.dumps({"frame": form(cube)}) for form in (pairs, *FORMS)]
    for body in (*bodies, npy(cube), npy(cube.astype(">c8", order="F"))):
        answer(http.post(f"{channel}/frames", content=body))
    assert answer(http.get(f"{channel}/cells/5"))["count"] == 8

    # Real samples of two pulses look like pairs, and a frame of two cells like one cell's array.
    for wrong in (cube.real[..., :2].tolist(), pairs(cube[:2, 0]), parts(cube.swapaxes(1, 2))):
        response = http.post(f"{channel}/frames", json={"frame": wrong})
        assert "(cells, 2, 4)" in refusal(response, 422, "wrong_shape")
    response = http.post(f"{make_channel(dimension=4)}/frames", content=npy(cube))
    assert "elements" in refusal(response, 422, "wrong_shape")
