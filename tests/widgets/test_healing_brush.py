"""Paint, fill, paint again, erase, undo and save, with the mouse and the keys."""

import dask.array as da
import numpy as np
import pytest
import zarr

import tensorfill

FIRST, SECOND = np.s_[..., 11:14, 11:18], np.s_[..., 29:32, 34:37]


class Scene:
    """An image with two blemishes on the plane in view, and Fill gaps with a new mask for it."""

    def __init__(self, viewer, user, waves, kind):
        self.viewer, self.user, self.kind = viewer, user, kind
        self.truth = waves(*{"plane": (), "channels": (2,), "lazy": (5,)}[kind], 44, 48)
        self.damaged = self.truth.copy()
        plane = self.damaged[2] if kind == "lazy" else self.damaged
        plane[FIRST] = plane[SECOND] = 900
        if kind == "lazy":
            stored = zarr.create_array({}, data=self.damaged, chunks=(1, 16, 16))
            self.images = [viewer.add_image(stored, name="cells", contrast_limits=(0, 200))]
        elif kind == "channels":
            self.images = viewer.add_image(self.damaged.copy(), channel_axis=0, name=["a", "b"])
        else:
            self.images = [viewer.add_image(self.damaged.copy(), name="cells")]
        self.panel = user.open("Fill gaps", "smooth")
        user.press(self.panel.mask_button)
        self.mask = viewer.layers.selection.active
        self.mask.brush_size = 7
        user.qtbot.wait(10)

    @property
    def results(self):
        return [self.viewer.layers[f"{image.name} filled"] for image in self.images]

    def values(self, layers=None):
        arrays = [np.array(layer.data) for layer in layers or self.results]
        return np.stack(arrays) if self.kind == "channels" else arrays[0]

    def stroke(self, *pixels, mode="paint"):
        self.mask.mode = mode
        self.user.stroke(*pixels)
        self.user.settle(self.panel)

    def type(self, keys):
        self.user.type(keys)
        self.user.settle(self.panel)
        return self.values()

    def is_mended(self, values, blemish):
        return np.abs(values - self.truth)[blemish].max() < 15


@pytest.fixture
def scene(request, viewer, user, waves):
    return Scene(viewer, user, waves, getattr(request, "param", "plane"))


@pytest.mark.parametrize("scene", ["plane", "channels", "lazy"], indirect=True)
@pytest.mark.usefixtures("drawn")
def test_a_session_from_the_first_stroke_to_the_saved_file(scene, viewer, user, tmp_path):
    panel, mask, damaged = scene.panel, scene.mask, scene.damaged
    scene.stroke((12, 11), (12, 14), (12, 17))
    count = int(np.sum(mask.data)) * len(scene.images)
    assert panel.status.value == f"Fill will replace {count} voxels."
    user.run(panel)
    first, layers = scene.values(), list(viewer.layers)
    assert scene.is_mended(first, FIRST)
    assert (first != damaged).sum() == count
    assert viewer.layers[-1] is viewer.layers.selection.active is mask
    assert isinstance(scene.results[0].data, da.Array) == (scene.kind == "lazy")

    scene.stroke((30, 35))
    second = scene.type("Shift+F")
    assert scene.is_mended(second, SECOND)
    np.testing.assert_array_equal(second[..., :22, :], first[..., :22, :])
    assert list(viewer.layers) == layers

    mask.brush_size = 13
    scene.stroke((12, 11), (12, 14), (12, 17), mode="erase")
    erased = scene.values()
    np.testing.assert_array_equal(erased[..., :22, :], damaged[..., :22, :])
    np.testing.assert_array_equal(erased[..., 22:, :], second[..., 22:, :])
    np.testing.assert_array_equal(viewer.layers[-2].data, mask.data)  # the estimates
    np.testing.assert_array_equal(np.asarray(viewer.layers[-3].data) > 0, mask.data)
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, erased)

    for keys, expected in [("Ctrl+Z", second), ("Ctrl+Z", first), ("Ctrl+Shift+Z", second)]:
        np.testing.assert_array_equal(scene.type(keys), expected)
    shown = [layer.get_value((*viewer.dims.point[:-2], 30, 35)) for layer in scene.results]
    assert max(shown) < 200

    panel.save(str(tmp_path / "mended.ome.zarr"))
    user.settle(panel)
    saved = tensorfill.open(tmp_path / "mended.ome.zarr")
    np.testing.assert_array_equal(saved.data, second)
    np.testing.assert_array_equal(
        *(label.data for label in saved.labels.values()), second != damaged
    )
    assert saved.report["filled"] == (second != damaged).sum()
    np.testing.assert_array_equal(scene.values(scene.images), damaged)


@pytest.mark.usefixtures("drawn")
def test_each_stroke_is_filled_as_it_ends_and_undone_with_its_fill(scene, user):
    scene.panel.as_you_paint.value = True
    scene.stroke((30, 35))
    mended = scene.values()
    assert scene.is_mended(mended, SECOND)
    np.testing.assert_array_equal(scene.type("Ctrl+Z"), scene.damaged)
    assert not scene.mask.data.any()
    np.testing.assert_array_equal(scene.type("Ctrl+Shift+Z"), mended)

    for action, expected in [(scene.mask.undo, scene.damaged), (scene.mask.redo, mended)]:
        action()  # as the console would
        user.settle(scene.panel)
        np.testing.assert_array_equal(scene.values(), expected)


@pytest.mark.usefixtures("drawn")
def test_a_second_stroke_on_a_speck_heals_it_and_changes_no_other_repair(scene, user):
    panel = scene.panel
    scene.stroke((30, 35))
    scene.stroke((12, 11))
    user.run(panel)
    half = scene.values()
    assert not scene.is_mended(half, np.s_[..., 11:14, 11:14])
    panel.as_you_paint.value = True
    panel.method_form.method.value = "inpaint"  # so that whatever is solved again changes
    scene.stroke((12, 17))
    healed = scene.values()
    assert scene.is_mended(healed, FIRST)
    np.testing.assert_array_equal(healed[..., 22:, :], half[..., 22:, :])
    assert scene.results[0].metadata["report"]["filled"] == np.sum(scene.mask.data)

    scene.mask.brush_size, marks = 1, np.array(scene.mask.data)
    scene.stroke((30, 35))
    np.testing.assert_array_equal(scene.mask.data, marks)
    again = scene.values()
    assert (again != healed)[..., 22:, :].any()
    np.testing.assert_array_equal(again[..., :22, :], healed[..., :22, :])
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, again)
    for expected in (healed, half):
        np.testing.assert_array_equal(scene.type("Ctrl+Z"), expected)


def test_a_repair_that_is_solved_again_still_belongs_to_its_mask(scene, viewer, user):
    scene.mask.paint((12, 11), 1)
    user.run(scene.panel)
    user.press(scene.panel.mask_button)
    second = viewer.layers[-1]
    second.brush_size = 7
    second.paint((12, 17), 1)
    user.run(scene.panel)
    healed = scene.values()
    assert scene.is_mended(healed, FIRST)
    np.testing.assert_array_equal(user.rerun_as_script(scene.panel)["result"].data, healed)
    second.paint((12, 17), 0)
    user.settle(scene.panel)
    np.testing.assert_array_equal(scene.values(), np.where(scene.mask.data, healed, scene.damaged))


@pytest.mark.usefixtures("drawn")
def test_repairs_outlive_their_mask_and_the_widget(scene, viewer, user):
    scene.stroke((30, 35))
    user.run(scene.panel)
    first = scene.values()
    viewer.layers.remove(scene.mask)
    viewer.window.remove_dock_widget(scene.panel.native)
    assert not viewer.keymap

    scene.panel = panel = user.open("Fill gaps", "smooth")
    user.press(panel.mask_button)
    scene.mask = viewer.layers[-1]
    scene.mask.brush_size = 7
    scene.stroke((12, 11), (12, 17))
    assert not user.run(panel)
    assert scene.is_mended(scene.values(), FIRST)
    np.testing.assert_array_equal(scene.values()[SECOND], first[SECOND])
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, scene.values())


@pytest.mark.parametrize("scene", ["channels"], indirect=True)
@pytest.mark.usefixtures("drawn")
def test_the_result_takes_its_channels_place_until_it_is_flipped_kept_or_deleted(
    scene, viewer, user
):
    def visible():
        return [layer.name for layer in viewer.layers if layer.visible and layer is not scene.mask]

    scene.stroke((30, 35))
    user.run(scene.panel)
    for image, result in zip(scene.images, scene.results, strict=True):
        assert (result.blending, result.colormap.name) == (image.blending, image.colormap.name)
    assert visible() == ["a filled", "b filled"]
    first = scene.type("Shift+B")
    assert visible() == ["a", "b"]
    scene.type("Shift+B")
    assert visible() == ["a filled", "b filled"]

    user.run(scene.panel, scene.panel.keep_button)
    scene.stroke((12, 11), (12, 17))
    user.run(scene.panel)
    assert scene.is_mended(scene.values(), FIRST)
    np.testing.assert_array_equal(scene.values([viewer.layers[f"{n} kept"] for n in "ab"]), first)

    viewer.layers.remove("b filled")
    user.settle(scene.panel)
    assert visible() == ["a", "b"]
    assert [layer.name for layer in viewer.layers if "kept" not in layer.name] == [
        "a",
        "b",
        "a mask",
    ]
