import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from anmf.errors import InvalidInputError
from anmf.range_processing import mend_interference
from tests.chain.front_end.scenes import plots, room, with_bursts

SHAPES = [((32, 8, 128), np.asarray), ((128, 1, 256), np.asarray), ((64, 3, 128), np.real)]


def scene(rng, shape, strong_db=55):
    return room(rng, shape, (0.14 * shape[2], 0.23, strong_db), (0.37 * shape[2], -0.31, 27))


@pytest.mark.parametrize(("power_db", "length"), [(50, 0.05), (30, 0.2), (10, 0.3)])
@pytest.mark.parametrize(("shape", "part"), SHAPES)
def test_bursts_in_a_third_of_the_chirps_cost_little(rng, shape, part, power_db, length):
    losses = []
    for _ in range(3):
        clean = scene(rng, shape)
        hit = part(with_bursts(rng, clean, power_db, length))
        mended = mend_interference(hit)
        assert_array_equal(mended.samples[~mended.replaced], hit[~mended.replaced])
        assert mended.replaced.mean() < (length + 0.2) / 3
        before, after = plots(part(clean)), plots(mended.samples)
        assert [plot.cell for plot in after] == pytest.approx(
            [plot.cell for plot in before], abs=0.3
        )
        losses.append([was.snr_db - now.snr_db for was, now in zip(before, after, strict=True)])
    assert np.mean(losses, axis=0).max() < 2


@pytest.mark.parametrize("share", [0.01, 0.22])
@pytest.mark.parametrize(("shape", "part"), SHAPES)
def test_lost_samples_are_filled_without_ghosts(rng, shape, part, share):
    frame = part(scene(rng, shape)).copy()
    expected = [plot.cell for plot in plots(frame)]
    frame.ravel()[frame.size // 3 :][: int(share * frame.size)] = np.nan
    mended = mend_interference(frame)
    assert_array_equal(mended.replaced, np.isnan(frame))
    assert [plot.cell for plot in plots(mended.samples)] == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize(
    ("shape", "part"), [*SHAPES, ((4, 1, 16), np.real), ((1, 4, 64), np.asarray)]
)
def test_clean_frames_are_left_as_they_are(rng, shape, part):
    for strong_db in np.linspace(0, 100, 21):
        frame = part(scene(rng, shape, strong_db))
        assert_array_equal(mend_interference(frame).samples, frame)


def real_frame(recordings, name):
    words = np.fromfile(next(recordings.glob(f"interference/*{name}.bin")), np.uint16) - 32768.0
    return words.view(complex).reshape(128, 512, 4).transpose(0, 2, 1)


def test_clean_recordings_are_left_as_they_are(recordings):
    frames = [
        real_frame(recordings, "190347"),
        loadmat(recordings / "street/000012.mat")["adcData"].transpose(1, 2, 3, 0),
        *np.load(recordings / "infineon/radar.npy").transpose(0, 2, 1, 3),
        *np.load(recordings / "walkers/RadarIfxAvian_00/radar.npy").transpose(0, 2, 1, 3),
    ]
    assert not any(mend_interference(frame).replaced.any() for frame in frames)


@pytest.mark.parametrize("receiver", range(4))
def test_the_real_target_passes_40_db_on_every_receiver(recordings, replay, receiver):
    def target_db(*more):
        run = replay(
            next(recordings.glob("interference/*195044.bin")),
            f"--raw uint16 --reshape 128,512,4 --axes chirp,sample,{receiver}",
            *more,
        )
        near = [p for p in run.plots if abs(p["cell"] - 73.6) + 100 * abs(p["doppler"] + 0.169) < 1]
        return max(plot["snr_db"] for plot in near), run

    snr_db, run = target_db()
    assert snr_db > 40
    assert 0.05 < run.summary["mended_share"] < 0.1
    assert "Interference" in run.err
    assert target_db("--no-mend")[0] < 25


def test_axes_scale_and_bad_input(rng):
    hit = with_bursts(rng, scene(rng, (32, 2, 64)))
    expected = mend_interference(hit)
    moved = mend_interference(1e200 * hit.transpose(2, 1, 0), axis=0, chirp_axis=2)
    np.testing.assert_allclose(moved.samples.T / 1e200, expected.samples, atol=0.1)
    assert mend_interference(np.full((8, 32), np.nan)).samples.tolist() == [[0] * 32] * 8
    for bad in (np.ones(8), np.ones((0, 8)), [[np.inf, 1]], [["a"]]):
        with pytest.raises(InvalidInputError):
            mend_interference(bad)
