import dask.array as da
import nibabel
import numpy as np
import pytest

from tensorfill.widgets.writer import write_layers

STACK = np.random.default_rng(0).normal(100, 2, (5, 12, 16)).astype("f4")


def test_a_scan_becomes_isotropic_and_is_saved_where_it_lay(viewer, user, tmp_path):
    affine = np.diag([-1, 1, 3, 1])
    nibabel.save(nibabel.Nifti1Image(STACK.T, affine), tmp_path / "in.nii")
    (source,) = viewer.open(tmp_path / "in.nii", plugin="tensorfill")
    source.data = np.asarray(source.data)
    panel = user.open("Resample", "smooth")
    panel.isotropic.value = True
    resampled, estimates, _ = user.run(panel)

    np.testing.assert_array_equal(resampled.data[::3], source.data)
    np.testing.assert_allclose(resampled.extent.world, source.extent.world)
    np.testing.assert_array_equal(estimates.data.all(axis=(1, 2)), np.arange(13) % 3 > 0)
    write_layers(str(tmp_path / "out.nii"), [resampled.as_layer_data_tuple()])
    np.testing.assert_allclose(nibabel.load(tmp_path / "out.nii").affine, np.diag([-1, 1, 1, 1]))
    scope = {}
    exec(panel.script(), scope)
    np.testing.assert_array_equal(scope["result"].data, resampled.data)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_factor_and_a_layer_with_no_scale(viewer, user, lazy):
    viewer.add_image(da.from_array(STACK) if lazy else STACK)
    panel = user.open("Resample", "smooth")
    resampled = user.run(panel)[0]
    assert (resampled.data.shape, tuple(resampled.scale)) == ((9, 12, 16), (0.5, 1, 1))
    panel.isotropic.value = True
    user.press(panel.run_button)
    assert "is isotropic" in panel.alert.value
