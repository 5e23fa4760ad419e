import numpy as np
import pytest

from anmf.errors import InvalidInputError
from anmf.evaluation.simulation.scenes import build_scene, standard_scenes
from anmf.evaluation.studies import paper


def matched_gain(covariance, steering):
    return np.vdot(steering, np.linalg.solve(covariance, steering)).real / len(steering)


@pytest.mark.parametrize(
    "name", [*standard_scenes(8)[1:], "ar2", "two-peaks", "power-law", "wideband"]
)
@pytest.mark.parametrize("dimension", [8, 16, 30, 64])
def test_directions_lie_on_near_and_far_from_the_clutter(name, dimension):
    scene = build_scene(name, dimension)
    on, near, far = (matched_gain(scene.covariance, scene.steering(d)) for d in scene.directions)
    assert on < 1
    assert on < near < far


def test_the_papers_scene_is_its_toeplitz_matrix():
    rows, columns = np.indices((30, 30))
    powers = 0.96j ** np.abs(columns - rows)
    printed = np.where(rows <= columns, powers, powers.conj())
    np.testing.assert_allclose(build_scene(paper.CLUTTER, 30).covariance, printed, atol=1e-12)


def test_the_standard_scenes_exist_at_every_dimension():
    for dimension in range(2, 20):
        for name in standard_scenes(dimension):
            assert np.linalg.eigvalsh(build_scene(name, dimension).covariance)[0] > 0


def test_files_are_taken_at_any_scale(tmp_path):
    scene = build_scene("toeplitz", 8)
    np.save(tmp_path / "c.npy", (1e-18 * scene.covariance).astype(np.complex64))
    np.save(tmp_path / "p.npy", 1e200 * scene.steering("0.3"))
    loaded = build_scene(str(tmp_path / "c.npy"), 8)
    np.testing.assert_allclose(loaded.covariance, scene.covariance, atol=1e-6)
    np.testing.assert_allclose(loaded.steering(str(tmp_path / "p.npy")), scene.steering("0.3"))


@pytest.mark.parametrize(
    ("text", "dimension", "cause"),
    [
        ("sea", 8, "one of white, toeplitz"),
        ("white:width=1", 8, "no setting"),
        ("toeplitz:dimension=4", 8, "takes correlation, doppler"),
        ("toeplitz:correlation=1", 8, "from 0 to 0.99999"),
        ("jammers:jnr_db=nan", 8, "jnr_db is a number"),
        ("ridge", 7, "prime"),
        ("absent.npy", 8, "cannot read"),
    ],
)
def test_a_bad_scene_is_refused_with_its_cause(text, dimension, cause):
    with pytest.raises(InvalidInputError, match=cause):
        build_scene(text, dimension)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.eye(3), "shaped"),
        (np.ones((2, 2)), "positive definite"),
        (-np.eye(2), "positive definite"),
        (np.array([[1, 0.5], [0, 1]]), "Hermitian"),
        (np.full((2, 2), np.nan), "finite"),
        (np.array([[None, None]]), "cannot read"),
    ],
)
def test_a_bad_covariance_file_is_refused_with_its_cause(tmp_path, array, cause):
    np.save(tmp_path / "c.npy", array)
    with pytest.raises(InvalidInputError, match=cause):
        build_scene(str(tmp_path / "c.npy"), 2)
