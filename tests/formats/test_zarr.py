import pickle
import shutil

import numpy as np
import pytest
import yaozarrs
import zarr

import tensorfill
from tensorfill.formats import Image, ZarrLayout, open_image, read_record, write_image
from tensorfill.regions import split, whole

AXES = [{"name": "c", "type": "channel"}]
AXES += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
WINDOW = {"min": 0, "max": 255, "start": 3, "end": 99}
CHANNELS = [{"label": name, "color": "00FF00", "window": WINDOW} for name in ("DAPI", "GFP")]


def metadata_of(path):
    attributes = zarr.open_group(path, mode="r").attrs.asdict()
    return attributes.get("ome", attributes)


def describe(group, **metadata):
    is_new = group.metadata.zarr_format == 3
    group.attrs.update({"ome": {"version": "0.5", **metadata}} if is_new else metadata)


def save_ome(group, values, levels=2, **more):
    datasets = []
    for level in range(levels):
        step = 2**level
        group.create_array(f"s{level}", data=values[:, ::step, ::step])
        steps = [{"type": "scale", "scale": [1, 0.5 * step, 0.25 * step]}]
        steps += [{"type": "translation", "translation": [0, 10, -4]}]
        datasets.append({"path": f"s{level}", "coordinateTransformations": steps})
    describe(group, multiscales=[{"name": "cell", "axes": AXES, "datasets": datasets}], **more)


@pytest.mark.parametrize("options", [{"zarr_format": 2}, {}, {"shards": (4, 8, 8)}])
def test_a_plain_array_is_stored_as_its_source_was(tmp_path, noise, holds, options):
    values, attributes = noise(6, 10, 9), {"note": "é"}
    old = zarr.create_array(
        tmp_path / "in.zarr", data=values, chunks=(2, 4, 4), attributes=attributes, **options
    )
    holds(image := open_image(tmp_path / "in.zarr"), values)
    write_image(tmp_path / "out.zarr", image)
    new = zarr.open_array(tmp_path / "out.zarr")
    np.testing.assert_array_equal(new, values)
    assert (new.chunks, new.shards, new.attrs["note"]) == (old.chunks, old.shards, "é")
    assert new.metadata.zarr_format == old.metadata.zarr_format


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr_keeps_its_metadata_and_labels_under_a_new_pyramid(
    tmp_path, noise, holds, zarr_format
):
    values, source, target = noise(2, 8, 12), tmp_path / "in.ome.zarr", tmp_path / "out.ome.zarr"
    root = zarr.create_group(source, zarr_format=zarr_format)
    save_ome(root, values, omero={"channels": CHANNELS})
    describe(root.create_group("labels"), labels=["filled"])
    save_ome(root.create_group("labels/filled"), values % 3, levels=1)
    holds(image := open_image(source), values)
    assert (image.axes, image.scale, image.translation) == ("CYX", (1, 0.5, 0.25), (0, 10, -4))
    assert (image.channel_names, len(image.levels)) == (("DAPI", "GFP"), 2)

    filled = values > 110
    write_image(target, image.with_data(values * 4), filled=filled)
    yaozarrs.validate_zarr_store(target)
    new, old = metadata_of(target), metadata_of(source)
    assert new.get("version", new["multiscales"][0].get("version")) == f"0.{zarr_format + 2}"
    assert (new["omero"], new["multiscales"][0]["axes"]) == (old["omero"], AXES)
    datasets = (metadata["multiscales"][0]["datasets"] for metadata in (new, old))
    for one, other in zip(*datasets, strict=True):
        assert one["coordinateTransformations"] == other["coordinateTransformations"]
    group = zarr.open_group(target)
    np.testing.assert_array_equal(group["1"], values.reshape(2, 4, 2, 6, 2).sum((2, 4)))
    np.testing.assert_array_equal(group["labels/filled/0"], filled)
    np.testing.assert_array_equal(
        group["labels/filled/1"], filled.reshape(2, 4, 2, 6, 2).any((2, 4))
    )
    holds(open_image(target).labels["filled_earlier"], values % 3)


def test_a_large_plane_gets_a_pyramid_of_means_at_the_right_place(tmp_path, noise):
    values = noise(3, 1025, dtype="f4")
    write_image(tmp_path / "a.ome.zarr", Image(values, "YX", (2, 2)))
    levels = open_image(tmp_path / "a.ome.zarr").levels
    assert [level.shape for level in levels] == [(3, 1025), (2, 513), (1, 257)]
    padded = np.pad(values, (0, 1), constant_values=np.nan).reshape(2, 2, 513, 2)
    np.testing.assert_allclose(levels[1], np.nanmean(padded, (1, 3)))
    steps = metadata_of(tmp_path / "a.ome.zarr")["multiscales"][0]["datasets"][1]
    assert [step[step["type"]] for step in steps["coordinateTransformations"]] == [[4, 4], [1, 1]]


def test_a_layout_is_unfinished_until_the_end_and_survives_a_restart(
    tmp_path, noise, holds, refused
):
    values, target = noise(8, 8, 3), tmp_path / "a.ome.zarr"
    image = Image(values, "YXC", channel_names=("a", "b", "c"))
    layout = ZarrLayout.plan(target, image, chunks=(2, 2, 3), shards=(4, 8, 3))
    for region in split(whole(values.shape), layout.block):
        layout.create({"run": 1})
        pickle.loads(pickle.dumps(layout)).write(region, values[region], values[region] > 60)
    for part in ("", "0", "labels/filled/0"):
        refused("unfinished", tensorfill.open, target / part)
    assert "multiscales" not in metadata_of(target)
    layout.finish(image)
    yaozarrs.validate_zarr_store(target)
    assert read_record(target) == {"run": 1, "finished": True}
    assert zarr.open_array(target / "0").shards == (3, 4, 8)
    holds(tensorfill.open(target), values.transpose(2, 0, 1))


def test_an_axis_of_another_kind_keeps_its_name(tmp_path, noise):
    save_ome(root := zarr.create_group(tmp_path / "in.zarr"), noise(2, 4, 4))
    axes = [{"name": "angle", "type": "rotation", "unit": "degree"}, *AXES[1:]]
    describe(root, multiscales=[{**metadata_of(root.store)["multiscales"][0], "axes": axes}])
    write_image(tmp_path / "out.ome.zarr", open_image(tmp_path / "in.zarr"))
    assert metadata_of(tmp_path / "out.ome.zarr")["multiscales"][0]["axes"] == axes


def test_a_block_is_capped_in_whole_chunks(noise):
    layout = ZarrLayout.plan("a.zarr", Image(noise(9, 9)), chunks=(3, 3), shards=(9, 9), largest=80)
    assert (layout.chunks, layout.block) == ((3, 3), (6, 6))


def test_bioformats2raw_opens_its_first_image_or_the_one_picked(tmp_path, noise, holds):
    root, values = zarr.create_group(tmp_path / "a.zarr"), noise(2, 4, 4)
    describe(root, **{"bioformats2raw.layout": 3})
    for index in range(2):
        save_ome(root.create_group(str(index)), values + index, levels=1)
    with pytest.warns(tensorfill.FillWarning, match="2 images"):
        holds(tensorfill.open(tmp_path / "a.zarr"), values)
    holds(tensorfill.open(tmp_path / "a.zarr", key="1"), values + 1)


def test_faults_in_a_store_are_one_line(tmp_path, noise, refused):
    save_ome(zarr.create_group(path := tmp_path / "a.zarr"), noise(2, 4, 4))
    (path / "s0/c/0/0/0").write_bytes(b"junk")
    refused("chunk of .*a.zarr", open_image(path).data.compute)
    shutil.rmtree(path / "s0")
    refused("array is missing", open_image, path)
    (path / "zarr.json").write_text('{"zarr_fo')
    refused("damaged", open_image, path)
    (path / "zarr.json").unlink()
    refused("not a zarr store", open_image, path)


@pytest.mark.parametrize("name", ["a.zarr", "a.ome.zarr"])
def test_a_url_is_a_source_and_a_target(tmp_path, noise, holds, refused, name):
    url, values = f"memory://{tmp_path.name}/{name}", noise(4, 5, 6)
    refused("does not exist", open_image, url)
    write_image(url, Image(values))
    refused("already exists", write_image, url, Image(values))
    write_image(url, Image(values + 1), overwrite=True)
    holds(image := open_image(f"{url}/"), values + 1)
    refused("inside the source", write_image, f"{url}/b.zarr", image)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_uncertainty_is_an_image_of_its_own_in_the_store(tmp_path, noise, holds, zarr_format):
    image, target = Image(noise(4, 600, 2), "YXC"), tmp_path / "a.ome.zarr"
    parts = (image.data.compute(), noise(4, 600, 2) > 60, noise(4, 600, 2, dtype="f4") / 7)
    layout = ZarrLayout.plan(target, image, zarr_format=zarr_format, uncertainty=True)
    layout.create()
    layout.write(whole := tuple(slice(0, size) for size in image.shape), *parts)
    np.testing.assert_equal(layout.read(whole), parts)
    layout.finish(image)
    for store in (target, target / "uncertainty"):
        yaozarrs.validate_zarr_store(store)
    holds(errors := open_image(target, key="uncertainty"), parts[2].transpose(2, 0, 1))
    assert errors.levels[1].mean().compute() == pytest.approx(parts[2].mean())


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_labels_are_a_valid_label_image_and_are_never_averaged(tmp_path, noise, zarr_format):
    values, target = noise(4, 600) % 2 * 8, tmp_path / "a.ome.zarr"
    native = {"zarr": {"format": zarr_format}}
    image = Image(values, "YX", label_names={8: "nucleus"}, native=native).as_labels()
    assert write_image(target, image) == ()
    yaozarrs.validate_zarr_store(target)
    assert metadata_of(target)["image-label"]["properties"] == [
        {"label-value": 8, "name": "nucleus"}
    ]
    assert set(np.unique(open_image(target).levels[1].compute())) == {0, 8}
    assert open_image(target).label_names == {8: "nucleus"}


@pytest.mark.parametrize("version", ["0.6", "0.6.dev2", "0.10", "1.0"])
def test_an_unknown_version_is_refused_but_its_values_open(tmp_path, refused, version):
    write_image(path := tmp_path / "a.ome.zarr", Image(np.ones((4, 4)), "YX"))
    group = zarr.open_group(path)
    group.attrs["ome"] = {**group.attrs["ome"], "version": version}
    refused("only 0.1 to 0.5.*--key 0", open_image, path)
    assert open_image(path, key="0").shape == (4, 4)
