import itertools
import shutil
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.encaps import encapsulate

import tensorfill
from tensorfill.formats import can_open, check_target, open_image
from tensorfill.formats.coordinates import positions

TILT = np.radians(20)
ROW, COLUMN = np.array([1.0, 0, 0]), np.array([0, np.cos(TILT), -np.sin(TILT)])
SPACING = (0.5, 0.8)  # between rows, and between columns
NAMES = itertools.count()
PATIENT = {"PatientName": "Quixote^Alonso", "PatientID": "ZQ4711", "PatientBirthDate": "19470929"}
# Written by other tools, and shipped with pydicom.
EXAMPLES = Path(pydicom.__file__).parent / "data" / "test_files"


def dataset(**fields):
    result = Dataset()
    result.update(fields)
    return result


def place(height):
    return {"ImagePositionPatient": [-10.0, 20.0, round(float(height), 4)]}


def save(folder, pixels, height=0, name=None, **fields):
    """Write a slice of a tilted CT, under a name that says nothing of its order."""
    header = {"SeriesNumber": 2, "SeriesInstanceUID": "1.2.3", "Modality": "CT", **PATIENT}
    if height is not None:
        header |= place(height) | {"ImageOrientationPatient": [*ROW, *COLUMN.round(7)]}
    file = dataset(SOPClassUID=uid.CTImageStorage, **header | {"PixelSpacing": list(SPACING)})
    file.file_meta = FileMetaDataset()
    pixels = np.full((4, 6), pixels, "i2") if np.isscalar(pixels) else pixels
    file.set_pixel_data(pixels, "MONOCHROME2", 12 if pixels.dtype == "u2" else 16)
    if (padding := fields.pop("padding", None)) is not None:
        file.add_new("PixelPaddingValue", "US" if padding > 0 else "SS", padding)
    file.update(fields)
    folder.mkdir(exist_ok=True)
    file.save_as(
        path := folder / (name or f"IM{next(NAMES) * 7919 % 10007}"), enforce_file_format=True
    )
    return path


def corners(image):
    """Return each slice's first value, with None for a slice that is missing."""
    gaps = np.broadcast_to(False if image.missing is None else image.missing, image.shape)
    return np.ma.array(image.data.compute(), mask=gaps)[..., 0, 0].tolist()


def test_a_tilted_series_with_an_absent_slice_becomes_a_whole_nifti(tmp_path):
    folder = tmp_path / "Quixote"
    for z in (4, 0, 1, 3):
        pixels = np.full((4, 6), 1000 + 10 * z, "i2")
        pixels[0, 0] = -2000
        save(
            folder,
            pixels,
            5 + 2.5 * z,
            InstanceNumber=9 - z,
            RescaleSlope=1,
            RescaleIntercept=-1024,
            padding=63536,
        )
    report = tensorfill.complete_file(folder, tmp_path / "ct.nii", method="smooth")
    scan = nibabel.load(tmp_path / "ct.nii")
    values = np.asarray(scan.dataobj)
    assert (values.shape, values.dtype.kind) == ((6, 4, 5), "i")
    assert (values[0, 0] == -3024).all()
    np.testing.assert_allclose(values.reshape(24, 5)[1:], [[-24, -14, -4, 6, 16]] * 23, atol=1)
    in_lps = [-10, 20, 15] + 5 * SPACING[1] * ROW + 3 * SPACING[0] * COLUMN
    np.testing.assert_allclose((scan.affine @ [5, 3, 4, 1])[:3], in_lps * [-1, -1, 1], atol=1e-4)
    assert any("no slice at Z=2" in line for line in report.warnings)


@pytest.mark.parametrize("name", ["a.nii", "a.ome.zarr", "a.zarr", "a.ome.tif", "a.nrrd", "a.nc"])
def test_nothing_of_the_patient_reaches_a_report_or_a_result(tmp_path, name):
    for z in (0, 1, 3):
        save(tmp_path / "Quixote", z, z, f"Quixote.{z}.IMA", SeriesDescription="Quixote")
    (tmp_path / "Quixote/Quixote.9.IMA").write_bytes(b"broken")
    (out := tmp_path / "out").mkdir()
    report = tensorfill.complete_file(tmp_path / "Quixote", out / name, method="smooth")
    written = [path.read_bytes() for path in out.rglob("*") if path.is_file()]
    everything = b"".join([str(report.to_dict()).encode(), *written])
    assert not [word for word in (b"Quixote", b"ZQ4711", b"19470929") if word in everything]


@pytest.mark.parametrize(
    ("heights", "numbers", "expected", "is_uneven"),
    [
        ([0, 2, 6, 8], None, [0, 1, None, 2, 3], False),
        ([0, 2, 6, 8], [1, 2, 3, 4], [0, 1, None, 2, 3], False),  # numbered again by an archive
        ([0, 2, 6, 8], [3, 1, 4, 2], [0, 1, None, 2, 3], False),
        ([0, 4, 10], [1, 3, 6], [0, None, 1, None, None, 2], False),
        ([0, 4, 8], [10, 20, 30], [0, 1, 2], False),
        ([0, 0.6, 1.3, 1.9, 3.1], None, [0, 1, 2, 3, None, 4], False),  # 0.625 mm, rounded
        ([0, 2, 4, 8, 12, 16], [1, 2, 3, 4, 5, 6], [0, 1, 2, 3, 4, 5], True),
        ([0, 2, 4, 7, 10], None, [0, 1, 2, 3, 4], True),
        ([0, 2, 6, 9, 12], [1, 2, 4, 5, 6], [0, 1, None, 2, 3, 4], True),
        ([0, 1, 500], None, [0, 1, 2], True),
    ],
)
def test_absent_slices_are_told_from_uneven_spacing(
    tmp_path, heights, numbers, expected, is_uneven
):
    for n, height in enumerate(heights):
        save(tmp_path, n, height, InstanceNumber=numbers and numbers[n])
    image = open_image(tmp_path)
    assert corners(image) == expected
    assert any("unevenly" in line for line in image.warnings) == is_uneven
    assert image.scale == pytest.approx((heights[-1] / (len(expected) - 1), *SPACING))


def test_each_slice_has_its_own_rescaling(tmp_path, noise, holds):
    stored = noise(3, 4, 6)
    for z, slope in enumerate([0.37, 2, 1]):
        save(tmp_path / "pet", stored[z], z, RescaleSlope=slope, RescaleIntercept=-1)
        save(tmp_path / "ct", stored[z], z, RescaleSlope=1, RescaleIntercept=-1024)
    holds(open_image(tmp_path / "pet"), stored * np.reshape([0.37, 2, 1], (3, 1, 1)) - 1)
    holds(open_image(tmp_path / "ct"), stored.astype("i2") - 1024)


def test_a_range_of_padding_is_ignored(tmp_path):
    limit = dataset()
    limit.add_new("PixelPaddingRangeLimit", "SS", -3)
    path = save(tmp_path, np.arange(-6, 18, dtype="i2").reshape(4, 6), padding=-5)
    file = pydicom.dcmread(path)
    file.update(limit)
    file.save_as(path)
    assert np.flatnonzero(open_image(path).ignore.compute()).tolist() == [1, 2, 3]


def test_series_in_one_folder_are_picked_by_number(tmp_path, refused):
    for z in range(3):
        save(tmp_path, z, z)
        for echo in (1, 2):
            other = {"SeriesNumber": 5, "SeriesInstanceUID": "1.2.5", "Modality": "MR"}
            save(tmp_path, 10 * echo + z, z, EchoNumbers=echo, InstanceNumber=3 * echo + z, **other)
    refused("several arrays: '2' .3x4x6., '5.1' .3x4x6., '5.2'", open_image, tmp_path)
    assert corners(open_image(tmp_path, key="5.2")) == [20, 21, 22]


def test_a_localiser_copies_and_other_files_are_left_out(tmp_path):
    paths = [save(tmp_path, z, z) for z in range(12)]
    save(tmp_path, 99, 3, ImageOrientationPatient=[0, 1, 0, 0, 0, -1], InstanceNumber=1)
    shutil.copy(paths[4], tmp_path / "copy of a slice.dcm")
    shutil.copy(EXAMPLES / "rtplan.dcm", tmp_path)
    for name in ("notes.txt", "preview1.png", "._IM1"):
        (tmp_path / name).write_text("not DICOM")
    image = open_image(tmp_path)
    assert can_open(tmp_path)
    assert corners(image) == list(range(12))
    assert image.warnings == ("This is DICOM series 2.1. --key picks another: 2.2.",)
    assert "Open its folder" in open_image(paths[0]).warnings[0]


@pytest.mark.parametrize(
    "clock",
    [
        lambda t, z: {"TemporalPositionIdentifier": t + 1},
        lambda t, z: {"AcquisitionNumber": 1, "TriggerTime": 40.5 * t},
        lambda t, z: {"InstanceNumber": 1 + 3 * t + z},
        lambda t, z: {"InstanceNumber": 3 * t + 3 - z},
        lambda t, z: {"InstanceNumber": 1 + t + 4 * z},
    ],
)
def test_a_time_series_with_an_absent_slice(tmp_path, clock):
    for t, z in set(np.ndindex(4, 3)) - {(1, 2)}:
        save(tmp_path, 10 * t + z, z, ScanningSequence="EP", RepetitionTime=2000, **clock(t, z))
    image = open_image(tmp_path)
    assert corners(image) == [[0, 1, 2], [10, 11, None], [20, 21, 22], [30, 31, 32]]
    assert (image.axes, image.along("T")) == ("TZYX", (2, 0, "second"))


def test_repeats_that_cannot_be_sorted_are_refused(tmp_path, refused):
    for height in (0, 0, 1):
        save(tmp_path, 1, height)
    refused("1 to 2 images at each position", open_image, tmp_path)


def test_an_enhanced_file_is_ordered_by_its_frames_own_positions(tmp_path):
    order = [(t, z) for z in (3, 0, 1) for t in (1, 0)]
    frames = [
        dataset(
            PlanePositionSequence=[dataset(**place(2 * z))],
            FrameContentSequence=[dataset(TemporalPositionIndex=t + 1)],
            PixelValueTransformationSequence=[dataset(RescaleSlope=1, RescaleIntercept=100 * t)],
        )
        for t, z in order
    ]
    shared = dataset(
        PlaneOrientationSequence=[dataset(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelMeasuresSequence=[dataset(PixelSpacing=[3, 4])],
    )
    pixels = np.stack([np.full((4, 6), z, "u2") for _, z in order])
    groups = {
        "PerFrameFunctionalGroupsSequence": frames,
        "SharedFunctionalGroupsSequence": [shared],
    }
    image = open_image(save(tmp_path, pixels, None, **groups))
    assert corners(image) == [[0, 1, None, 3], [100, 101, None, 103]]
    assert image.scale == (1, 2, 3, 4)


def test_a_cine_loop_is_stacked_in_time(tmp_path, noise, holds):
    image = open_image(save(tmp_path, frames := noise(5, 4, 6), None, FrameTime=40))
    holds(image, frames)
    assert (image.axes, image.scale, image.affine) == ("TYX", (0.04, *SPACING), None)


@pytest.mark.parametrize("keep", [-10, -300, 140, 0])
def test_a_truncated_file_is_a_missing_slice(tmp_path, refused, keep):
    path = [save(tmp_path, z, z, f"{z}.dcm") for z in range(4)][2]
    path.write_bytes(path.read_bytes()[:keep])
    assert corners(open_image(tmp_path)) == [0, 1, None, 3]
    refused("truncated|empty|no DICOM image", open_image, path)


@pytest.mark.parametrize(
    "form", ["implicit", "bigendian", "RLE", "jp2klossless", "jpeg_ls_lossless"]
)
def test_other_tools_transfer_syntaxes(holds, form):
    expected = pydicom.dcmread(EXAMPLES / "MR_small.dcm").pixel_array
    holds(open_image(EXAMPLES / f"MR_small_{form}.dcm"), expected)


def test_lossless_jpeg_with_negative_values(tmp_path, noise, holds):
    values = noise(4, 6, dtype="i2") - 60
    file = pydicom.dcmread(save(tmp_path, values))
    frame = imagecodecs.jpeg8_encode(values.view("u2"), lossless=True, bitspersample=16)
    file.PixelData, file.file_meta.TransferSyntaxUID = encapsulate([frame]), uid.JPEGLosslessSV1
    file.save_as(tmp_path / "packed.dcm")
    holds(open_image(tmp_path / "packed.dcm"), values)


def test_a_file_with_no_preamble_and_no_suffix(tmp_path, noise, holds):
    file = pydicom.dcmread(save(tmp_path, values := noise(4, 6)))
    Dataset(dict(file)).save_as(tmp_path / "bare", implicit_vr=True, little_endian=True)
    holds(open_image(tmp_path / "bare"), values)


def test_a_disc_is_searched_below_its_index(tmp_path):
    for z in range(3):
        save(tmp_path / "ST000", z, z)
    (tmp_path / "DICOMDIR").write_bytes(bytes(128) + b"DICM")
    assert corners(open_image(tmp_path)) == corners(open_image(tmp_path / "DICOMDIR")) == [0, 1, 2]


def test_a_truncated_compressed_file_is_a_missing_slice(tmp_path):
    for z in range(3):
        file = pydicom.dcmread(path := save(tmp_path, z, z, f"{z}.img"))
        file.compress(uid.RLELossless)
        file.save_as(path)
    (tmp_path / "1.img").write_bytes((tmp_path / "1.img").read_bytes()[:-30])
    save(tmp_path, 3, 3)
    assert corners(open_image(tmp_path)) == [0, None, 2, 3]


def test_napari_is_offered_a_folder_of_few_slices(tmp_path):
    from tensorfill.widgets.reader import get_reader

    for height in range(3):
        save(tmp_path, np.zeros((4, 4), np.int16), height)
    assert get_reader(str(tmp_path)) is not None


def test_uneven_slices_have_their_true_depths(tmp_path):
    for number, height in zip([1, 2, 4, 5, 6], [10, 12, 16, 19, 22], strict=True):
        save(tmp_path, 1, height, InstanceNumber=number)
    np.testing.assert_allclose(open_image(tmp_path).coords[0], [10, 12, 14, 16, 19, 22])


@pytest.mark.parametrize(
    "clock",
    [
        lambda s, z: {"FrameReferenceTime": 1000 * s + z},
        lambda s, z: {"AcquisitionTime": f"1200{s:02}.{z}"},
        lambda s, z: {"AcquisitionDateTime": f"202001011200{s:02}.{z}+0100"},
    ],
)
def test_volumes_are_ordered_and_placed_by_their_times(tmp_path, clock):
    for second, z in itertools.product([40, 0, 10, 5], range(2)):
        save(tmp_path, second, z, **clock(second, z))
    image = open_image(tmp_path)
    assert corners(image) == [[0, 0], [5, 5], [10, 10], [40, 40]]
    assert (image.coords[0].tolist(), image.units[0]) == ([0, 5, 10, 40], "second")
    assert not image.warnings


def test_the_names_of_files_order_nothing_in_silence(tmp_path, refused):
    for t, z in np.ndindex(2, 3):
        save(tmp_path / "placed", t, z, InstanceNumber=z)
    refused("nothing in them says", open_image, tmp_path / "placed")
    for t in range(3):
        save(tmp_path / "bare", t, None)
        save(tmp_path / "timed", t, None, f"{9 - t}.dcm", AcquisitionTime=f"12000{t}")
    assert "names of their files" in open_image(tmp_path / "bare").warnings[0]
    assert corners(open_image(tmp_path / "timed")) == [0, 1, 2]


@pytest.mark.parametrize("second", [range(5, 11), range(1, 7)])
def test_two_runs_that_overlap_are_no_time_series(tmp_path, refused, second):
    for n, z in enumerate([*range(6), *second]):
        save(tmp_path, 1, z, InstanceNumber=n + 1, AcquisitionNumber=1 + n // 6)
    refused("folder of its own", open_image, tmp_path)


@pytest.mark.parametrize("field", ["DiffusionBValue", "KVP", "InversionTime", "Rows"])
def test_volumes_that_may_not_be_times_are_named(tmp_path, field):
    for t, z in np.ndindex(2, 2):
        save(tmp_path, t, z, InstanceNumber=2 * t + z, **{field: 4 + 100 * t * (field != "Rows")})
    (warning,) = open_image(tmp_path).warnings
    assert field.replace("Rows", "Only their numbers") in warning


def enhanced(folder, count, **macros):
    frames = [
        dataset(
            PlanePositionSequence=[dataset(**place(n % (count // 2)))],
            **{name: [dataset(**own(2 * n // count))] for name, own in macros.items()},
        )
        for n in range(count)
    ]
    pixels = np.arange(count, dtype="u2").repeat(24).reshape(count, 4, 6)
    return save(folder, pixels, Modality="MR", PerFrameFunctionalGroupsSequence=frames)


def test_magnitude_and_phase_in_one_file_are_two_series(tmp_path):
    def part(half):
        return {"ComplexImageComponent": ["MAGNITUDE", "PHASE"][half]}

    path = enhanced(tmp_path, 6, MRImageFrameTypeSequence=part)
    assert corners(open_image(path, key="2.2")) == [3, 4, 5]


@pytest.mark.parametrize(
    "syntax", [uid.ExplicitVRLittleEndian, uid.RLELossless, uid.DeflatedExplicitVRLittleEndian]
)
def test_a_header_is_not_parsed_again_for_each_frame(tmp_path, monkeypatch, syntax):
    file = pydicom.dcmread(path := enhanced(tmp_path, 8))
    if syntax.is_compressed:
        file.compress(syntax)
    file.file_meta.TransferSyntaxUID = syntax
    file.save_as(path)
    image, parsed = open_image(path), []
    monkeypatch.setattr(pydicom.filereader, "_read_file_meta_info", counted(parsed))
    assert corners(image) == [[0, 1, 2, 3], [4, 5, 6, 7]]
    assert len(parsed) == syntax.is_deflated


def counted(calls, real=pydicom.filereader._read_file_meta_info):
    return lambda file: calls.append(1) or real(file)


@pytest.mark.parametrize("steps", [[0, 40, 40, 40], [0, 40, 40, 100]])
def test_a_loop_may_list_its_times(tmp_path, noise, steps):
    image = open_image(save(tmp_path, noise(4, 4, 6), None, FrameTimeVector=steps))
    assert image.axes == "TYX"
    np.testing.assert_allclose(positions(image, 0), np.cumsum(steps) / 1000)


def test_frames_of_two_energies_are_named(tmp_path, noise):
    vectors = {"FrameIncrementPointer": [0x540010], "EnergyWindowVector": [1, 1, 2, 2]}
    assert "EnergyWindow" in open_image(save(tmp_path, noise(4, 4, 6), None, **vectors)).warnings[0]


def test_a_negative_is_not_turned_in_silence(tmp_path, noise):
    image = open_image(save(tmp_path, noise(4, 6), None, PhotometricInterpretation="MONOCHROME1"))
    assert "white" in check_target(tmp_path / "a.png", image)[0]
