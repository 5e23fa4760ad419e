import numpy as np
import pytest
from pydantic import ValidationError

from anmf.config.channel import ChannelConfig
from anmf.errors import InvalidInputError
from anmf.model.banks import steering_bank
from tests.streaming.helpers import configure
from tests.support.signals import tone


def bank(steering, dimension):
    return steering_bank(ChannelConfig(dimension=dimension, steering=steering).steering, dimension)


@pytest.mark.parametrize(
    ("given", "window", "min_snapshots"),
    [({"dimension": 30}, 60, 30), ({"dimension": 2}, 4, 4), ({"dimension": 30, "window": 9}, 9, 9)],
)
def test_defaults(given, window, min_snapshots):
    assert ChannelConfig(**given).model_dump(mode="json") == {
        "dimension": given["dimension"],
        "window": window,
        "min_snapshots": min_snapshots,
        "estimator": "rte",
        "pfa": 1e-4,
        "threshold_rule": "calibrated",
        "rho": None,
        "steering": {"doppler_bins": given["dimension"]},
        "training": {"neighbours": 0, "guard": 0, "stride": None, "block": 1},
        "search": True,
        "elements": 1,
        "geometry": None,
        "doppler_notch": None,
        "tested_cells": {"first": 0, "last": None},
        "integration_frames": None,
        "preset": None,
        "feedback": False,
        "merge_peaks": False,
        "exclude_detections": False,
        "exclusion_frames": 8 * window,
    }


def test_untidy_forms_mean_the_same():
    untidy = ChannelConfig(dimension=30.0, estimator="RSCM", rho=1, training={"neighbours": 4.0})
    assert untidy == ChannelConfig(
        dimension=30, estimator="rscm", rho=1.0, training={"neighbours": 4}
    )


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"windw": 8}, "windw"),
        ({"dimension": 1}, "dimension"),
        ({"dimension": "4"}, "dimension"),
        ({"window": 8.5}, "window"),
        ({"min_snapshots": 9}, "min_snapshots is 9"),
        ({"pfa": float("nan")}, "pfa"),
        ({"rho": True}, "rho"),
        ({"rho": 0}, "rho"),
        ({"feedback": 1}, "feedback"),
        ({"training": {"neighbours": True}}, "neighbours"),
        ({"steering": []}, "steering"),
        ({"steering": {"doppler_bins": 1025}}, "doppler_bins"),
        ({"steering": [{"doppler": 0.1, "angle_deg": 3}]}, "doppler"),
        ({"steering": [[1, 2, 3, 4]]}, "complex"),
        ({"steering": [{"doppler": 0}, np.zeros(4, complex)]}, r"steering\[1\] is all zero"),
        ({"steering": [np.ones(3, complex)]}, r"\(3,\); expected \(4,\)"),
        (
            {"steering": [{"spatial_frequency": 0, "doppler": 0, "elements": 2, "pulses": 3}]},
            "2 elements × 3 pulses",
        ),
    ],
)
def test_a_bad_field_is_named(settings, named):
    with pytest.raises(ValidationError, match=named):
        ChannelConfig(**{"dimension": 4, **settings})


def test_banks_follow_their_formulas():
    np.testing.assert_allclose(bank({"doppler_bins": 5}, 3)[2], tone(0.4, 3))
    np.testing.assert_allclose(bank({"angles_deg": [0, 30]}, 3)[1], tone(-0.25, 3), atol=1e-15)
    spatial, temporal = tone(0.1, 2), tone(0.3, 3)
    grid = {"spatial_frequency": 0.1, "doppler": 0.3, "elements": 2, "pulses": 3}
    np.testing.assert_allclose(
        bank([grid, {**grid, "order": "pulse_major"}], 6),
        [np.kron(spatial, temporal), np.kron(temporal, spatial)],
    )


def test_a_configuration_survives_json():
    config = ChannelConfig(dimension=2, steering=[np.array([1e-150, 1j / 3]), {"angle_deg": 9}])
    assert ChannelConfig.model_validate_json(config.model_dump_json()) == config


def test_training_that_cannot_act_is_warned_of():
    assert ChannelConfig(dimension=16, min_snapshots=32).warnings() == []
    assert "nearest 32" in ChannelConfig(dimension=16, training={"neighbours": 40}).warnings()[-1]
    assert "guard" in ChannelConfig(dimension=16, training={"guard": 2}).warnings()[-1]


@pytest.mark.parametrize("name", ["", "..", "-a", "a b", "a}b", "a\n", "é", "a" * 129])
def test_unsafe_names_are_refused(engine, name):
    with pytest.raises(InvalidInputError, match="channel name"):
        configure(engine, name, dimension=4)
    with pytest.raises(InvalidInputError, match="channel name"):
        engine.status(name)


@pytest.mark.parametrize("dimension", [2, 4, 8])
def test_default_windows_outside_the_calibration_are_warned_of(dimension):
    (warning,) = ChannelConfig(dimension=dimension).warnings()
    assert "from 16 snapshots on" in warning


@pytest.mark.parametrize(
    ("given", "estimator", "window", "least"),
    [
        ({}, "ar", 64, 16),
        ({"dimension": 128, "elements": 8, "training": {"neighbours": 32}}, "ar", 32, 8),
        ({"steering": [{"doppler": 0.1}], "window": 20}, "ar", 20, 16),
        ({"min_snapshots": 100}, "ar", 100, 100),
        ({"steering": {"angles_deg": [0, 5]}}, "rte", 32, 16),
        ({"steering": {"spatial_frequency": {"bins": 4}}, "dimension": 4}, "rte", 16, 16),
        ({"estimator": "rte", "training": {"neighbours": 40}}, "rte", 40, 16),
    ],
)
def test_the_preset_fills_only_what_is_left_out(given, estimator, window, least):
    config = ChannelConfig(**{"dimension": 16, "preset": "recommended", "feedback": False} | given)
    assert (config.estimator, config.window, config.min_snapshots) == (estimator, window, least)
    assert (config.feedback, config.merge_peaks, config.exclude_detections) == (False, True, True)
    assert config.training.block == (24 if config.dimension == 128 else 1)
    assert config.warnings() == []
    assert ChannelConfig.model_validate_json(config.model_dump_json()) == config


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"preset": "best"}, "preset"),
        ({"preset": "recommended", "training": {"guard": -1}}, "training.guard"),
        ({"training": {"stride": 0}}, "stride"),
        ({"tested_cells": {"first": 5, "last": 4}}, "last is 4"),
        ({"doppler_notch": 0.1, "steering": [{"doppler": 0.95}]}, "covers the whole bank"),
        ({"doppler_notch": 0.1, "steering": {"angles_deg": [0]}}, "names a Doppler"),
        ({"elements": 3, "geometry": {"transmitters": 2}}, "divisor"),
    ],
)
def test_fields_that_disagree_are_named(settings, named):
    with pytest.raises(ValidationError, match=named):
        ChannelConfig(**{"dimension": 4, **settings})
