"""A frame's time, and the bounds on its answer."""

import time

import numpy as np
import pytest

from anmf.chain.report import MAX_DETECTIONS
from tests.api.scenes import clutter
from tests.api.wire import answer, npy, refusal
from tests.support.signals import noise, range_processed

FRAME = npy(clutter(1, 2, 8))
SECONDS = 1797706800.25  # as `date -u -d 2026-12-19T19:00:00.25Z +%s.%N` has it


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1797706800.25", SECONDS),
        ("1.79770680025e+09", SECONDS),
        ("0", 0),
        ("-.5", -0.5),
        ("2026-12-19T19:00:00.25Z", SECONDS),
        ("2026-12-19t19:00:00.250000000z", SECONDS),
        ("2026-12-19T20:00:00.25%2B01:00", SECONDS),
        ("2026-12-20T00:30:00.25+05:30", SECONDS),
        ("2026-12-19%2014:00:00.25-0500", SECONDS),
        ("2016-12-31T23:59:60Z", 1483228800),
    ],
)
def test_a_time_is_read_however_it_is_written(http, make_channel, text, seconds):
    channel = make_channel(dimension=8)
    assert answer(http.post(f"{channel}/frames?time={text}", content=FRAME))["time"] == seconds
    latest = answer(http.get(f"{channel}/map"))
    assert latest["frame_time"] == seconds
    assert latest["time"] == pytest.approx(time.time(), abs=600)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "RFC 3339"),
        ("nan", "Unix seconds"),
        ("1_000", "Unix seconds"),
        ("1797706800,25", "Unix seconds"),
        ("2026-12-19", "RFC 3339"),
        ("1e999", "years"),
        ("1797706800250", "milliseconds"),
        ("2026-12-19T19:00:00", "no offset"),
        ("2026-02-30T19:00:00Z", "day"),
        ("2026-12-19T19:00:00+24:00", "offset"),
        ("1&time=2", "twice"),
    ],
)
def test_a_bad_time_is_refused_and_the_frame_is_not_applied(http, make_channel, text, cause):
    channel = make_channel(dimension=8)
    response = http.post(f"{channel}/frames?time={text}", content=FRAME)
    assert cause in refusal(response, 422, "duplicate_field" if "&" in text else "invalid_field")
    assert answer(http.get(f"{channel}/cells"))["total"] == 0


def test_a_repeat_keeps_the_first_arrival_and_a_given_time_is_part_of_the_request(
    http, make_channel
):
    channel = make_channel(dimension=8)

    def send(key, query=""):
        headers = {"Idempotency-Key": key}
        return http.post(f"{channel}/frames{query}", content=FRAME, headers=headers)

    before, first, after = time.time(), answer(send("a")), time.time()
    assert before <= first["time"] <= after
    assert answer(send("a")) == first
    timed = answer(send("b", f"?time={SECONDS}"))
    for spelling in ("?time=2026-12-19T19:00:00.25Z", f"?time={SECONDS}&maps=0"):
        assert answer(send("b", spelling)) == timed
    refusal(send("k" * 256), 422, "invalid_field")
    for key, query in [("a", "?time=5"), ("b", "?time=5"), ("b", "")]:
        refusal(send(key, query), 409, "idempotency_key_reused")


def test_a_huge_answer_keeps_the_strongest_and_says_so(http, make_channel):
    bank = {"doppler_bins": 512}
    training = {"neighbours": 8}
    channel = make_channel(dimension=4, pfa=0.5, steering=bank, search=False, training=training)

    def send():
        content, headers = npy(clutter(2, 200, 4)), {"Idempotency-Key": "once"}
        return http.post(f"{channel}/frames?maps=true", content=content, headers=headers)

    response = send()
    assert response.headers["transfer-encoding"] == "chunked"
    result = answer(response)
    statistic, threshold = (np.array(result[name], float) for name in ("statistic", "threshold"))
    assert statistic.shape == (200, 512)
    kept = np.zeros(statistic.shape, bool)
    places = [(found["cell"], found["steering_index"]) for found in result["detections"]]
    kept[*zip(*places, strict=True)] = True
    crossed = statistic > threshold
    assert places == sorted(places)
    assert kept.sum() == MAX_DETECTIONS == (kept & crossed).sum()
    assert result["omitted_detections"] == crossed.sum() - MAX_DETECTIONS > 0
    assert np.median((statistic / threshold)[kept]) > np.median(
        (statistic / threshold)[crossed & ~kept]
    )

    assert answer(send()) == result
    (event,) = answer(http.get(f"{channel}/detections"))["events"]
    assert event["omitted_detections"] == result["omitted_detections"]
    assert answer(http.get(f"{channel}/map"))["statistic"] == result["statistic"]


def test_a_channel_that_tests_on_too_few_rows_says_so_until_it_has_enough(http, make_channel, rng):
    channel = make_channel(dimension=16, preset="recommended", training={"neighbours": 32})
    assert answer(http.get(f"{channel}/status"))["training_rows"] is None
    frames = range_processed(noise(rng, 20, 8, 16), padding=4)
    first = answer(http.post(f"{channel}/frames", content=npy(frames[0])))
    status = answer(http.get(f"{channel}/status"))
    assert first["training_rows"] == status["training_rows"] < 8
    assert first["warnings"] == status["warnings"]
    assert f"tested on {first['training_rows']} independent rows" in first["warnings"][0]
    test = {"primary": [[1, 0]] * 16, "steering": {"doppler": 0.25}}
    assert "too few" in answer(http.post(f"{channel}/cells/16/detect", json=test))["warnings"][0]
    for frame in frames[1:]:
        last = answer(http.post(f"{channel}/frames", content=npy(frame)))
    assert last["training_rows"] >= 16
    assert last["warnings"] == answer(http.get(f"{channel}/status"))["warnings"] == []
