from xml.etree import ElementTree

import dask.array as da
import numpy as np
import pytest
import tifffile

from tensorfill.formats import Image, check_target, lazy, open_image, write_image
from tensorfill.formats.tiff import pages

GREY = {"photometric": "minisblack"}
LAYOUTS = {
    "plain": ((5, 40, 50), GREY),
    "big-endian": ((5, 40, 50), {**GREY, "byteorder": ">"}),
    "bigtiff": ((5, 40, 50), {**GREY, "bigtiff": True}),
    "strips": ((2, 3, 40, 50), {**GREY, "compression": "lzw", "rowsperstrip": 7, "predictor": 2}),
    "tiles": ((3, 40, 50), {**GREY, "tile": (16, 32), "compression": "zstd"}),
    "volume": ((5, 40, 50), {**GREY, "tile": (2, 16, 16), "volumetric": True}),
    "rgb tiles": ((2, 40, 50, 3), {"photometric": "rgb", "tile": (16, 16)}),
    "planar": ((2, 3, 40, 50), {"photometric": "rgb", "planarconfig": 2, "compression": "zlib"}),
    "planar tiles": ((3, 40, 50), {"photometric": "rgb", "planarconfig": 2, "tile": (16, 16)}),
    "five samples": ((40, 50, 5), {**GREY, "planarconfig": 1, "compression": "zlib"}),
    "ones": ((1, 4, 1, 40, 50, 1), {**GREY, "compression": "zlib"}),
    "no metadata": ((4, 40, 50), {**GREY, "metadata": None, "description": "a note"}),
}


@pytest.mark.parametrize(("shape", "options"), LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_is_read_in_parts_and_written_alike(tmp_path, noise, holds, shape, options):
    values = noise(*shape)
    tifffile.imwrite(tmp_path / "in.tif", values, **options)
    image = open_image(tmp_path / "in.tif")
    holds(image, values)
    assert image.held_bytes == 0
    write_image(tmp_path / "out.tif", image)
    with (
        tifffile.TiffFile(tmp_path / "in.tif") as old,
        tifffile.TiffFile(tmp_path / "out.tif") as new,
    ):
        np.testing.assert_array_equal(new.asarray(), values)
        assert new.is_bigtiff == old.is_bigtiff
        for name in ("photometric", "tilewidth", "samplesperpixel"):
            assert getattr(new.pages[0], name) == getattr(old.pages[0], name)
        assert (new.pages[0].compression == 1) == (old.pages[0].compression == 1)


def test_jpeg_tiles_are_not_compressed_with_loss_again(tmp_path, noise, holds):
    tifffile.imwrite(
        tmp_path / "in.tif", noise(40, 50, 3, dtype="u1"), compression="jpeg", tile=(16, 16)
    )
    image, decoded = open_image(tmp_path / "in.tif"), tifffile.imread(tmp_path / "in.tif")
    holds(image, decoded)
    write_image(tmp_path / "out.tif", image)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), decoded)


def test_deep_chunks_are_computed_once_and_written_in_order(tmp_path, noise, monkeypatch):
    values, calls = noise(6, 40, 50), []
    tifffile.imwrite(tmp_path / "in.tif", values, compression="zlib")
    data = da.from_array(values, (6, 20, 25)).map_blocks(
        lambda x: calls.append(1) or x, meta=values
    )
    monkeypatch.setattr(lazy, "BLOCK_BYTES", 9000)
    write_image(tmp_path / "out.tif", open_image(tmp_path / "in.tif").with_data(data))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), values)
    assert len(calls) == 4


def test_imagej_keeps_its_calibration_and_display(tmp_path, noise, holds):
    values = noise(2, 4, 2, 8, 9)
    luts = [np.tile(np.arange(256, dtype="u1"), (3, 1))] * 2
    metadata = {"axes": "TZCYX", "unit": "\\u00B5m", "spacing": 2.5, "finterval": 3, "xorigin": 10}
    metadata |= {"tunit": "min", "mode": "composite", "LUTs": luts, "Info": "Zoë's scan"}
    tifffile.imwrite(tmp_path / "in.tif", values, imagej=True, resolution=(4, 2), metadata=metadata)
    image = open_image(tmp_path / "in.tif")
    holds(image, values)
    assert (image.axes, image.scale) == ("TZCYX", (3, 2.5, 1, 0.5, 0.25))
    assert image.units == ("minute", "micrometer", None, "micrometer", "micrometer")
    assert image.translation == (0, 0, 0, 0, -2.5)
    write_image(tmp_path / "out.tif", image.with_data(values + 1))
    with (
        tifffile.TiffFile(tmp_path / "in.tif") as old,
        tifffile.TiffFile(tmp_path / "out.tif") as new,
    ):
        np.testing.assert_equal(new.imagej_metadata, old.imagej_metadata)
        np.testing.assert_array_equal(new.asarray(), values + 1)
        assert new.pages[0].resolution == (4, 2)


def test_an_imagej_lookup_table_is_not_expanded(tmp_path, noise, holds):
    values, colours = noise(4, 8, 9, dtype="u1"), noise(3, 256) * 256
    tifffile.imwrite(tmp_path / "in.tif", values, imagej=True, colormap=colours)
    holds(image := open_image(tmp_path / "in.tif"), values)
    write_image(tmp_path / "out.tif", image)
    with tifffile.TiffFile(tmp_path / "out.tif") as new:
        np.testing.assert_array_equal(new.pages[0].colormap, colours)


@pytest.mark.parametrize("axes", ["TYX", None])
def test_three_frames_are_not_rgb(tmp_path, noise, axes):
    write_image(tmp_path / "out.tif", Image(noise(3, 8, 9, dtype="u1"), axes))
    with tifffile.TiffFile(tmp_path / "out.tif") as new:
        assert (len(new.pages), new.pages[0].samplesperpixel) == (3, 1)
    assert open_image(tmp_path / "out.tif").axes == (axes or "QYX")


def test_ome_keeps_the_xml_of_the_image_that_was_picked(tmp_path, noise, holds):
    values = noise(2, 5, 8, 9)
    metadata = {"axes": "CZYX", "Name": "cell", "PhysicalSizeX": 80, "PhysicalSizeXUnit": "nm"}
    metadata |= {"PhysicalSizeZ": 0.3, "Description": "Zoë's", "Channel": {"Name": ["α", "GFP"]}}
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as file:
        file.write(noise(6, 7))
        file.write(values, metadata=metadata)
    assert "--key" in open_image(tmp_path / "in.ome.tif").warnings[0]
    image = open_image(tmp_path / "in.ome.tif", key="cell")
    holds(image, values)
    assert (image.scale, image.channel_names) == ((1, 0.3, 1, 80), ("α", "GFP"))
    assert image.units == (None, "micrometer", None, "nanometer")
    write_image(tmp_path / "out.tif", image)
    with tifffile.TiffFile(tmp_path / "out.tif") as new:
        assert [(one.kind, one.axes) for one in new.series] == [("ome", "CZYX")]
        np.testing.assert_array_equal(new.asarray(), values)
        described = tifffile.xml2dict(new.ome_metadata)["OME"]["Image"]
    assert (described["Description"], described["Pixels"]["PhysicalSizeX"]) == ("Zoë's", 80)


def test_channel_names_stay_text_in_the_xml(tmp_path, noise):
    names = ('<b a="1">', "R&D &amp; é")
    write_image(tmp_path / "out.ome.tif", Image(noise(2, 8, 9), "CYX", channel_names=names))
    with tifffile.TiffFile(tmp_path / "out.ome.tif") as new:
        channels = ElementTree.fromstring(new.ome_metadata).findall(".//{*}Channel")
    assert tuple(channel.get("Name") for channel in channels) == names


@pytest.fixture
def file_set(tmp_path, noise):
    values, root = noise(3, 8, 9), '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
    parts = ""
    for z, plane in enumerate(values):
        pointer = f'{root} UUID="urn:{z}"><BinaryOnly MetadataFile="s.companion.ome"/></OME>'
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", plane, description=pointer, metadata=None)
        member = f'<UUID FileName="z{z}.ome.tif">urn:{z}</UUID>'
        parts += f'<TiffData FirstZ="{z}" IFD="0">{member}</TiffData>'
    sizes = 'DimensionOrder="XYZCT" Type="uint16" SizeX="9" SizeY="8" SizeZ="3" SizeC="1" SizeT="1"'
    xml = f"{root}><Image><Pixels {sizes}><Channel/>{parts}</Pixels></Image></OME>"
    (tmp_path / "s.companion.ome").write_text(xml)
    return values


@pytest.mark.parametrize("name", ["z1.ome.tif", "s.companion.ome", ""])
def test_a_multi_file_set_is_read_whole(tmp_path, file_set, holds, refused, name):
    holds(image := open_image(tmp_path / name), file_set)
    refused("source", check_target, tmp_path / "z2.ome.tif", image, overwrite=True)


@pytest.mark.parametrize("lost", ["z0.ome.tif", "z2.ome.tif", "s.companion.ome"])
def test_an_incomplete_set_is_refused(tmp_path, file_set, refused, lost):
    (tmp_path / lost).unlink()
    refused("multi-file set", open_image, tmp_path / "z1.ome.tif")


def test_frames_appended_one_at_a_time_are_a_stack(tmp_path, noise, holds):
    for frame in (values := noise(5, 8, 9)):
        tifffile.imwrite(tmp_path / "in.tif", frame, append=True)
    holds(open_image(tmp_path / "in.tif"), values)


def test_a_pyramid_is_listed(tmp_path, noise):
    values = noise(32, 32)
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as file:
        file.write(values, subifds=1, tile=(16, 16))
        file.write(values[::2, ::2], subfiletype=1, tile=(16, 16))
    image = open_image(tmp_path / "in.ome.tif")
    np.testing.assert_array_equal(image.levels[1], values[::2, ::2])
    assert "full resolution only" in check_target(tmp_path / "out.tif", image)[0]


@pytest.mark.parametrize("kept", [0.1, 0.5, 0.8])
@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"ome": True}, {"compression": "zlib", "metadata": None}]
)
def test_a_truncated_stack_is_never_read_as_fewer_planes(tmp_path, noise, refused, options, kept):
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, noise(6, 40, 50), **options)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    refused("truncated", open_image, path)


@pytest.mark.parametrize("flavour", [{"metadata": None}, {}, {"imagej": True}, {"ome": True}])
def test_other_tags_are_kept_in_either_byte_order(tmp_path, noise, flavour):
    tags = [(274, "H", 1, 6), (286, "2I", 1, (3, 2)), (315, "s", 0, "Zoë".encode(), True)]
    tags += [(34675, 7, 5, b"\0icc\xff"), (65100, "d", 2, (0.1, -2)), (42113, "s", 0, "7")]
    options = {"byteorder": ">", "software": "camera", "datetime": "2020:01:02 03:04:05"}
    tifffile.imwrite(tmp_path / "in.tif", noise(2, 8, 9), extratags=tags, **options, **flavour)
    assert write_image(tmp_path / "out.tif", open_image(tmp_path / "in.tif")) == ()
    with (
        tifffile.TiffFile(tmp_path / "in.tif") as old,
        tifffile.TiffFile(tmp_path / "out.tif") as new,
    ):
        for code in (305, 306, *(tag[0] for tag in tags)):
            assert new.pages[0].tags[code].value == old.pages[0].tags[code].value
        assert (274 in new.pages[1].tags, 315 in new.pages[1].tags) == (True, False)


def test_tags_that_cannot_be_kept_are_named(tmp_path, noise):
    with tifffile.TiffWriter(tmp_path / "in.tif") as file:
        for number, plane in enumerate(noise(2, 8, 9)):
            file.write(plane, metadata=None, extratags=[(285, "s", 0, f"page {number}")])
    (warning,) = write_image(tmp_path / "out.tif", open_image(tmp_path / "in.tif"))
    assert warning == "Not carried over to out.tif: the tags of the later pages ('PageName')."


@pytest.mark.parametrize(
    "colours",
    [
        {"photometric": "separated"},
        {"photometric": "rgb", "extrasamples": [1]},
        {"photometric": "minisblack", "extrasamples": [0, 0, 2]},
        {"photometric": "miniswhite", "extrasamples": [0, 0, 0]},
    ],
)
def test_four_samples_keep_their_meaning(tmp_path, noise, colours):
    tifffile.imwrite(tmp_path / "in.tif", noise(8, 9, 4, dtype="u1"), planarconfig=1, **colours)
    write_image(tmp_path / "out.tif", open_image(tmp_path / "in.tif"))
    with (
        tifffile.TiffFile(tmp_path / "in.tif") as old,
        tifffile.TiffFile(tmp_path / "out.tif") as new,
    ):
        for name in ("photometric", "extrasamples", "shape"):
            assert getattr(new.pages[0], name) == getattr(old.pages[0], name)


def test_read_in_order_each_strip_is_decoded_once(tmp_path, noise, monkeypatch):
    values, decoded = noise(9, 16, 16), []
    tifffile.imwrite(tmp_path / "a.tif", values, compression="zlib", rowsperstrip=4)
    monkeypatch.setattr(pages, "CHUNK_BYTES", 1024)
    image, real = open_image(tmp_path / "a.tif"), tifffile.TiffPage.decode.func

    def counting(page):
        return lambda *args, **options: decoded.append(1) or real(page)(*args, **options)

    monkeypatch.setattr(tifffile.TiffPage, "decode", property(counting))
    parts = [block.compute() for block in image.data.blocks.ravel()]
    np.testing.assert_array_equal(np.concatenate(parts), values)
    assert (len(parts), len(decoded)) == (5, 9 * 4)
