"""A mask is laid on a scan by its affine. NiBabel makes the masks."""

import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tensorfill import InputError
from tensorfill.formats import open_image, open_mask

OBLIQUE = np.array([[0, -2, 0.6, 30], [1.5, 0, 0, -7], [0, 0.4, 3, 11], [0, 0, 0, 1]])
MARKS = (np.random.default_rng(0).random((6, 6, 5)) < 0.3).astype(np.uint8)
MASK = nibabel.Nifti1Image(MARKS, OBLIQUE)


@pytest.fixture(scope="module")
def laid(tmp_path_factory):
    """Save a mask, and return it as it lies on a series of two volumes, in NiBabel's order."""
    folder = tmp_path_factory.mktemp("scan")
    nibabel.save(nibabel.Nifti1Image(np.zeros((6, 6, 5, 2), "i2"), OBLIQUE), folder / "scan.nii")
    scan = open_image(folder / "scan.nii")

    def laid(mask):
        nibabel.save(mask, folder / "mask.nii")
        marks = np.broadcast_to(open_mask(folder / "mask.nii", scan).compute(), scan.shape)
        return marks.transpose([scan.axes.index(letter) for letter in "XYZT"])[..., 1]

    return laid


@settings(max_examples=12, deadline=None, derandomize=True)
@given(order=st.permutations([0, 1, 2]), flips=st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_any_orientation_marks_the_same_voxels(laid, order, flips):
    np.testing.assert_array_equal(laid(MASK.as_reoriented(np.array([order, flips]).T)), MARKS)


@pytest.mark.parametrize("box", [np.s_[1:4, 2:, 1:3], np.s_[:, :, 3:4]])
def test_a_cropped_mask_marks_only_its_own_box(laid, box):
    expected = np.zeros_like(MARKS)
    expected[box] = MARKS[box]
    np.testing.assert_array_equal(laid(MASK.slicer[box].slicer[::-1]), expected)


def test_a_mask_with_no_affine_is_paired_by_index(laid):
    np.testing.assert_array_equal(laid(nibabel.Nifti1Image(MARKS, None)), MARKS)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (np.diag([2, 1, 1, 1]), "voxels measure"),
        (nibabel.affines.from_matvec(np.eye(3), [0.5, 0, 0]), "shifted by 0.5 voxels"),
        (nibabel.affines.from_matvec(np.eye(3), [0, 2, 0]), "another part of space"),
    ],
)
def test_another_grid_is_refused(laid, change, cause):
    with pytest.raises(InputError, match=cause):
        laid(nibabel.Nifti1Image(MARKS, OBLIQUE @ change))
