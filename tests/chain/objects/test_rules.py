"""Plots that are written down, so that each rule is seen alone."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from anmf.chain.objects import find_objects
from anmf.config.channel import ChannelConfig
from anmf.model.answers import Plot

CYCLE_MPS = 32


def plot(range_m, rate, across_m=0.0, snr_db=30):
    angle = math.degrees(across_m / range_m)
    return Plot(
        range_m / 0.25, rate / CYCLE_MPS, range_m, rate, angle, snr_db, 1e-9, 0.01, 0.01, 0.1
    )


def objects(plots, lasting=(), cell_m=0.25, **lacking):
    """`lacking` are the fields that the channel does not measure."""
    geometry = {"range_step_m": cell_m, "wavelength_m": 0.004, "prf_hz": 16_000}
    geometry = None if "range_m" in lacking else geometry | {"positive_doppler": "receding"}
    config = ChannelConfig(dimension=128, elements=8, geometry=geometry)
    plots, lasting = (
        [replace(each, cell=each.range_m / cell_m, **lacking) for each in some]
        for some in (plots, lasting)
    )
    return find_objects(plots, lasting, config)


def counts(*arguments, **options):
    return sorted(found.plot_count for found in objects(*arguments, **options))


def row(first_m, rate, across_m=0.0, snr_db=30, steps=(0, 1.5, 3, 4.5)):
    return [plot(first_m + step, rate, across_m, snr_db) for step in steps]


def walker(range_m, rate=1.3, across_m=0.0, snr_db=30):
    limbs = (0.4, 2.2 * rate), (-0.4, 0), (0.2, 0.5 * rate)
    return [plot(range_m, rate, across_m, snr_db)] + [
        plot(range_m + ahead, speed, across_m, snr_db - 8) for ahead, speed in limbs
    ]


NO_ANGLE = dict.fromkeys(["angle_deg", "angle_sd_deg"])
NO_DOPPLER = dict.fromkeys(["doppler", "range_rate_mps", "range_rate_sd_mps"])
NO_GEOMETRY = dict.fromkeys(["range_m", "range_sd_m", "range_rate_mps", "range_rate_sd_mps"])
CAR, TRUCK = row(20, 8), row(20, 8, steps=(0, 1, 6.5, 8, 13.5, 17))

CASES = {
    "nothing": ([], {}, []),
    "a truck with gaps": (TRUCK, {}, [6]),
    "a slow or aliased truck": (row(20, 1.2, steps=(0, 4, 6, 11)), {}, [4]),
    "walkers in file": (walker(10) + walker(11.5), {}, [4, 4]),
    "a queue of walkers": ([one for at in (10, 11.5, 13, 14.5) for one in walker(at)], {}, [4] * 4),
    "walkers without limbs": (row(10, 1.3, steps=(0, 1.5, 3)), {}, [1, 1, 1]),
    "walkers abreast": (walker(10) + walker(10, across_m=1.5), {}, [4, 4]),
    "walkers that pass": ([plot(10, 1.3), plot(10.1, -1.3)], NO_ANGLE, [1, 1]),
    "posts": (row(10, 0), {}, [1] * 4),
    "cars abreast": (CAR + row(20.4, 8, 3.5, 27), {}, [4, 4]),
    "cars in file": (CAR + row(32.5, 8), {}, [4, 4]),
    "cars that pass": (CAR + row(20.4, -8), NO_ANGLE, [4, 4]),
    "a small car that overtakes": (CAR + row(20.4, 10, snr_db=18), NO_ANGLE, [4, 4]),
    "the far side of a car": ([*CAR, plot(21, 8, 2.2, 28)], {}, [5]),
    "wheels": ([*CAR, plot(21, 15, snr_db=15), plot(23.5, 1, snr_db=15)], NO_ANGLE, [6]),
    "a walker beside a car": (CAR + walker(22.2, snr_db=18), NO_ANGLE, [4, 4]),
    "a weak target beside a strong one": ([plot(20, 8), plot(20, 8, 15, 12)], {}, [1, 1]),
    "a weak target in another direction": ([plot(20, 8), plot(20, 7, 15, 15)], {}, [1, 1]),
    "a faint echo of a car": ([*CAR, plot(22, 8, 15, 8)], {}, [5]),
    "a truck in long cells": ([plot(300, 8), plot(311, 8)], {"cell_m": 5}, [2]),
    "three long cells apart": ([plot(300, 8), plot(315, 8)], {"cell_m": 5}, [1, 1]),
    "two in a long cell": ([plot(300, 1), plot(300, 2.5)], {"cell_m": 15}, [1, 1]),
    "a walker in a long cell": (walker(300), {"cell_m": 15}, [4]),
    "no Doppler": ([plot(10, 0), plot(10.6, 0), plot(12.1, 0)], NO_DOPPLER, [1, 2]),
    "a couple without a geometry": ([plot(10, 8), plot(10.75, 8)], NO_GEOMETRY, [1, 1]),
    "three without a geometry": (CAR[:3], NO_GEOMETRY, [1, 1, 1]),
    "crowds without a geometry": (CAR + walker(10), NO_GEOMETRY, [4, 4]),
}


@pytest.mark.parametrize(("plots", "options", "wanted"), CASES.values(), ids=CASES)
def test_each_body_is_one_object(plots, options, wanted):
    assert counts(plots, **options) == counts(plots[::-1], **options) == wanted
    for found in objects(plots, **options):
        assert all(getattr(found, name) is None for name in options.keys() - {"cell_m"})
        assert all(value is None or math.isfinite(value) for value in vars(found).values())


@pytest.mark.parametrize("other_m", [12, 50])
def test_a_point_target_keeps_its_plots_measurement(other_m):
    alone = plot(10, 5, 3)
    found, _ = objects([plot(other_m, -5), alone])
    assert vars(alone).items() <= vars(found).items()
    assert list(vars(found).values())[len(vars(alone)) :] == [1, 0, 0, 0, 0, 0, 0, None]


def test_the_centre_weighs_by_amplitude_and_leaves_ghosts_out():
    twice = 20 * math.log10(2)
    plots = [plot(20, 8.0, 0, 30 + twice), replace(plot(23, 8.3, 1.2), p_value=1e-20)]
    (found,) = objects([*plots, plot(20, 8.0, -15, 12)])
    angle = plots[1].angle_deg
    centre = found.cell, found.range_m, found.range_rate_mps, found.doppler, found.angle_deg
    assert centre == pytest.approx((84, 21, 8.1, 8.1 / CYCLE_MPS, angle / 3))
    extent = list(vars(found).values())[-6:-1]
    assert extent == pytest.approx([12, 0.3 / CYCLE_MPS, 3, 0.3, angle])
    assert (found.plot_count, found.snr_db, found.p_value) == (3, 30 + twice, 1e-20)
    assert found.range_sd_m == pytest.approx(math.sqrt(3**2 / 2 * 5 / 9), rel=0.01)


def test_a_body_across_the_ends_of_the_dopplers():
    (found,) = objects([plot(20, 15.9), plot(22, -15.7)])
    assert (found.range_rate_mps, found.range_rate_extent_mps) == pytest.approx((-15.9, 0.4))
    assert found.doppler == pytest.approx(-15.9 / CYCLE_MPS)


@pytest.mark.parametrize("options", [{}, {"cell_m": 15}, NO_GEOMETRY, NO_ANGLE])
def test_a_lasting_plot_is_an_object_unless_the_frame_has_its_target_too(options):
    fresh, lag = plot(300, 15.95), options.get("cell_m", 0.25)
    repeat = replace(plot(300 - lag, -15.85, 20, 40), p_value=1e-30)
    found, slow = objects([fresh], [repeat, plot(400, 1)], **options)
    assert (found.plot_count, found.doppler, found.p_value) == (2, fresh.doppler, 1e-30)
    assert (slow.plot_count, slow.doppler) == (1, 1 / CYCLE_MPS)
    assert found.lasting_count == slow.lasting_count == 1
    assert counts([fresh], [plot(300, 5)], **options) == [1, 1]


def test_lasting_plots_join_a_body_without_moving_it():
    (before,), (after,) = objects(CAR), objects(CAR, [plot(18, 8, snr_db=40)])
    assert after == replace(before, plot_count=5, lasting_count=1)
    assert counts([], CAR) == [4]
    assert counts([plot(20, 8)], [plot(20, 8, 15)]) == [1, 1]


@pytest.mark.parametrize("depth_m", [0.1, 30, 3000])
def test_the_largest_answer_is_grouped_in_bounded_memory(rng, depth_m):
    limits = (20, -16, -20, 10), (20 + depth_m, 16, 20, 60)
    plots = [plot(*values) for values in rng.uniform(*limits, (4096, 4)).tolist()]
    tracemalloc.start()
    found = objects(plots[:-512], plots[-512:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 * 2**20
    assert sum(each.plot_count for each in found) == len(plots)
    assert sum(each.lasting_count for each in found) == 512
    assert np.all(np.diff([each.cell for each in found]) >= 0)
