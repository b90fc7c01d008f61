import numpy as np
from scenes import clouds, marked
from scipy import ndimage

from tensorfill.auto.validation import ValidationSet
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.method import Problem

ROLES = Roles((1, 2), (), (0,))


def validation_for(missing):
    """Each measured entry holds its own flat index, so that it can be traced."""
    data = np.arange(missing.size, dtype=np.float32).reshape(missing.shape)
    return ValidationSet.of([Problem(data * ~missing, missing)], ROLES)


def test_each_kind_of_gap_is_held_out_in_its_own_shape():
    missing = marked((30, 64, 64), np.s_[5:7], np.s_[:, 10:14, 10:14], np.s_[20, 40:52, 30:50])
    validation = validation_for(missing)
    window = validation.windows[0]
    lost = window.missing.all(axis=(1, 2)) & window.wanted.any(axis=(1, 2))
    assert 2 in [run.stop - run.start for (run,) in ndimage.find_objects(ndimage.label(lost)[0])]
    rest = window.wanted[~window.missing.all(axis=(1, 2))]
    assert rest.all(axis=0).sum() >= 16
    assert (rest & ~rest.all(axis=0)).sum(axis=(1, 2)).max() >= 200
    assert not missing.ravel()[validation.truth.astype(int)].any()


def test_no_window_shows_the_answers_to_experts_that_learn_from_all():
    validation = validation_for(marked((8, 64, 64), np.s_[3, 20:30, 20:30]))

    def shown(validation):
        stack = validation.stack.given
        return np.isin(validation.truth, stack.data[~stack.missing]).any()

    assert shown(validation)
    assert not shown(validation.unrepeated()[0])


def test_focusing_keeps_the_error_of_the_whole_set():
    validation = validation_for(marked((12, 200, 200), 4))
    errors = np.exp(clouds((12, 200, 200), 8)).ravel()[validation.truth.astype(int)]
    fewer, kept = validation.focused(validation.truth + errors, len(errors) / 5)
    assert len(kept) < len(errors) / 3
    np.testing.assert_array_equal(fewer.truth, validation.truth[kept])
    whole, part = (
        validation.error(validation.truth + errors),
        fewer.error(fewer.truth + errors[kept]),
    )
    assert 0.9 < part / whole < 1.1


def test_wide_clouds_are_imitated_by_wide_clouds():
    """Beside many specks, which alone would teach that the same plane always tells enough."""
    shape = (8, 160, 160)
    missing = (clouds(shape, (0, 20, 20)) > 0) | (clouds(shape, (0, 1, 1), seed=1) > 1.5)
    validation = validation_for(missing)
    stack = validation.stack
    depths = [[ndimage.distance_transform_edt(p) for p in w] for w in stack.given.missing]
    real = np.array([ndimage.distance_transform_edt(plane) for plane in missing])[missing]
    assert validation.weights @ stack.gathered(np.array(depths)) > 0.7 * real.mean()
