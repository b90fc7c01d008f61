"""dask and zarr layers."""

import threading

import dask.array as da
import numpy as np
import pytest
import zarr

import tensorfill
from tensorfill.in_memory import completion

SHAPE = (12, 32, 32)


@pytest.fixture
def damaged(waves):
    data = waves(*SHAPE)
    data[:, 10:12, 10:12] = np.nan
    return data


@pytest.fixture
def solves(monkeypatch):
    """The thread of each tile's solve. A solve waits while the gate is closed."""
    threads, gate, solve = [], threading.Event(), completion.estimate_gaps

    def recorded(*arguments, **keywords):
        threads.append(threading.current_thread())
        assert gate.wait(30)
        return solve(*arguments, **keywords)

    gate.set()
    monkeypatch.setattr(completion, "estimate_gaps", recorded)
    yield threads, gate
    gate.set()


def shown(viewer, layer, row, column):
    value = layer.get_value((*viewer.dims.point[:-2], row, column), world=True)
    return value[1] if layer.multiscale else value


def test_a_huge_layer_is_painted_filled_and_scrolled_without_waiting(
    viewer, user, solves, monkeypatch
):
    monkeypatch.setattr("tensorfill.tiled.budget._DEFAULT", 0)  # the smallest tiles
    threads, gate = solves
    shape = (100_000, 64, 64)
    ramp = da.arange(shape[0], chunks=1000, dtype="f4")[:, None, None]
    viewer.add_image(da.broadcast_to(ramp, shape), contrast_limits=(0, 1e5), rgb=False)
    panel = user.open("Fill gaps", "smooth")
    panel.method_form.validate.value = False
    user.press(panel.mask_button)
    mask = viewer.layers[-1]
    assert isinstance(mask.data, zarr.Array)
    mask.paint((90_000, 30, 30), 1)
    panel.inputs.every_plane.value = True
    filled, _, estimates = user.run(panel)
    assert isinstance(filled.data, da.Array)
    assert isinstance(estimates.data, da.Array)

    user.wait(lambda: not user.jobs())
    threads.clear()
    gate.clear()
    viewer.dims.set_current_step(0, 90_000)  # returns, though the tile cannot be solved yet
    user.wait(lambda: bool(threads))
    gate.set()
    user.wait(lambda: not user.jobs())
    assert threading.main_thread() not in threads

    solved = len(threads)
    assert filled.data[90_000, 30, 30].compute() == pytest.approx(90_000, abs=2)
    assert estimates.data[90_000, 30, 30].compute() == 1
    assert len(threads) == solved


@pytest.mark.parametrize("planes", [slice(None), 0])
def test_the_view_of_a_lazy_pyramid_gets_filled(viewer, user, damaged, waves, planes):
    data = da.from_array(damaged[planes], chunks=16)
    viewer.add_image([data, data[..., ::2, ::2]], multiscale=True, contrast_limits=(50, 150))
    filled, *_ = user.run(user.open("Fill gaps", "smooth"))
    truth = waves(*SHAPE)[planes][(*viewer.dims.current_step[:-2], 10, 10)]
    user.wait(lambda: shown(viewer, filled, 10, 10) == pytest.approx(truth, abs=2))
    np.testing.assert_allclose(filled.data[0], waves(*SHAPE)[planes], atol=2)


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.zarr"])
def test_a_result_goes_to_a_store_and_is_opened(viewer, user, tmp_path, damaged, waves, name):
    stored = zarr.create_array(tmp_path / "in.zarr", data=damaged, chunks=(4, 16, 16))
    viewer.add_image(stored, scale=(0.5, 0.5, 1), axis_labels=("y", "x", "c"), rgb=False)
    panel = user.open("Fill gaps", "smooth")
    panel.target.line_edit.value = str(tmp_path / name)
    filled, estimates = user.run(panel)
    np.testing.assert_allclose(filled.data, waves(*SHAPE), atol=2)
    np.testing.assert_array_equal(estimates.data, np.isnan(damaged))
    assert sorted(tensorfill.open(tmp_path / name).scale) == [0.5, 0.5, 1]

    assert not user.run(panel)
    assert "Tick Overwrite" in panel.alert.value
    panel.overwrite.value = True
    assert user.rerun_as_script(panel)["report"].filled == np.isnan(damaged).sum()
    panel.target.line_edit.value = str(tmp_path / "in.zarr")
    assert not user.run(panel)
    np.testing.assert_array_equal(stored, damaged)


def test_a_masks_store_is_never_overwritten(viewer, user, tmp_path, waves):
    viewer.add_image(waves(*SHAPE))
    marks = (waves(*SHAPE) > 149).astype(np.uint8)
    panel = user.open("Fill gaps", "smooth")
    user.mark(panel, da.from_zarr(zarr.create_array(tmp_path / "mask.zarr", data=marks)))
    panel.target.line_edit.value, panel.overwrite.value = str(tmp_path / "mask.zarr"), True
    assert not user.run(panel)
    assert "never written to" in panel.alert.value


def test_a_cancelled_store_resumes(viewer, user, tmp_path, waves, solves):
    threads, gate = solves
    viewer.add_image(da.from_array(waves(*SHAPE)))
    panel = user.open("Fill gaps", "smooth")
    panel.method_form.validate.value = False
    user.press(panel.mask_button)
    viewer.layers[-1].data[5, 10:12, 10:12] = 1
    panel.target.line_edit.value = str(tmp_path / "out.ome.zarr")
    gate.clear()
    user.press(panel.run_button)
    user.wait(lambda: bool(threads))
    user.press(panel.cancel_button)
    gate.set()
    user.wait(lambda: not user.jobs())
    assert len(viewer.layers) == 2
    with pytest.raises(tensorfill.InputError, match="unfinished"):
        tensorfill.open(tmp_path / "out.ome.zarr")
    filled, _ = user.run(panel)
    np.testing.assert_allclose(filled.data, waves(*SHAPE), atol=2)


def test_a_lazy_layers_defects_can_be_edited(viewer, user):
    data = np.random.default_rng(0).normal(100, 2, SHAPE)
    data[3, 10, 20] += 60
    viewer.add_image(da.from_array(data, chunks=8))
    (defects,) = user.run(user.open("Find defects"))
    assert isinstance(defects.data, zarr.Array)
    assert np.argwhere(defects.data[:]).tolist() == [[3, 10, 20]]
    defects.paint((3, 10, 20), 0)
    assert not defects.data[:].any()


def test_a_lazy_layer_is_separated(viewer, user, waves):
    data = waves(*SHAPE)
    data[5, 10, 20] += 500
    viewer.add_image(da.from_array(data, chunks=8))
    low_rank, sparse, _ = user.run(user.open("Separate"))
    assert isinstance(low_rank.data, da.Array)
    viewer.dims.set_current_step(0, 5)
    user.wait(lambda: shown(viewer, sparse, 10, 20) == pytest.approx(500, abs=25))


def test_a_dab_on_a_lazy_layer_reads_only_its_surroundings(viewer, user):
    read = set()

    def block(zeros, block_id):
        read.add(block_id)
        return zeros + block_id[0]

    zeros = da.zeros((2000, 1024, 1024), chunks=(1, 512, 512), dtype=np.float32)
    data = zeros.map_blocks(block, meta=np.zeros((0, 0, 0), np.float32))
    viewer.add_image(data, contrast_limits=(0, 2000), rgb=False)
    panel = user.open("Fill gaps", "smooth")
    user.press(panel.mask_button)
    viewer.layers[-1].paint((50, 120, 120), 1)
    filled, *_ = user.run(panel)
    in_view = viewer.dims.current_step[0]
    assert {index for index in read if 0 < index[0] != in_view} == {
        (z, 0, 0) for z in range(45, 56)
    }
    assert filled.data[50, 120, 120].compute() == pytest.approx(50, abs=0.5)


@pytest.mark.usefixtures("drawn")
def test_only_the_view_is_solved_and_that_can_be_cancelled(viewer, user, solves, monkeypatch):
    monkeypatch.setattr("tensorfill.tiled.budget._DEFAULT", 0)  # the smallest tiles
    _, gate = solves
    data = np.ones((1100, 4000), np.float32)
    data[::50, ::50] = np.nan
    source = viewer.add_image(da.from_array(data, chunks=256), contrast_limits=(0, 2))
    getattr(viewer, "scene", viewer).camera.zoom *= 100
    user.wait(lambda: source.corner_pixels[0, 1] > 1000)
    panel = user.open("Fill gaps", "smooth")
    panel.method_form.validate.value = False
    gate.clear()
    filled, *_ = user.run(panel)
    user.wait(lambda: panel.cancel_button.enabled)
    user.press(panel.cancel_button)
    gate.set()
    user.wait(lambda: not user.jobs() and not panel.cancel_button.enabled)
    assert np.isnan(shown(viewer, filled, 550, 2000))

    getattr(viewer, "scene", viewer).camera.center = (550, 3000)
    user.wait(lambda: shown(viewer, filled, 550, 3000) == pytest.approx(1))
    assert np.isnan(shown(viewer, filled, 550, 100))


def test_strokes_and_erasures_go_over_a_fill_by_tiles(viewer, user, waves, monkeypatch):
    monkeypatch.setattr("tensorfill.widgets.repair.survey.MOST_GAPS", 20)
    data = waves(*SHAPE)
    data[:, 10:12, 10:12] = data[3, 20, 20] = 999
    viewer.add_image(da.from_array(data, chunks=16))
    panel = user.open("Fill gaps", "smooth")
    user.press(panel.mask_button)
    mask = viewer.layers[-1]
    mask.data[:, 10:12, 10:12] = 1
    filled, _, estimates = user.run(panel)
    assert "as they come into view" in panel.message.value
    mask.data[3, 20, 20], mask.data[7] = 1, 0
    user.run(panel)

    expected = waves(*SHAPE)
    expected[7] = data[7]
    np.testing.assert_allclose(filled.data, expected, atol=3)
    np.testing.assert_array_equal(estimates.data, mask.data)
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, filled.data)
