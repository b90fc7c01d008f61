"""DICOM segmentations, which store only the frames that hold something."""

import copy

import numpy as np
import pydicom
import pytest
from pydicom.data import get_testdata_file
from pydicom.pixels import pack_bits

import tensorfill

LIVER = get_testdata_file("liver_1frame.dcm", download=False)  # written by dcmqi


def square(column):
    mask = np.zeros((10, 13), np.uint8)  # 130 bits, so that frames start within a byte
    mask[2:8, column : column + 4] = 1
    return mask


def written(path, frames, spacing=2.0):
    """`frames` are a segment's number, a height in mm, and a mask."""
    file = pydicom.dcmread(LIVER)
    model, second = file.PerFrameFunctionalGroupsSequence[0], copy.deepcopy(file.SegmentSequence[0])
    second.SegmentNumber, second.SegmentLabel = 2, "Tumour"
    file.SegmentSequence.append(second)
    file.PerFrameFunctionalGroupsSequence = [copy.deepcopy(model) for _ in frames]
    for group, (number, height, _) in zip(
        file.PerFrameFunctionalGroupsSequence, frames, strict=True
    ):
        group.SegmentIdentificationSequence[0].ReferencedSegmentNumber = number
        group.PlanePositionSequence[0].ImagePositionPatient = [0, 0, height]
    file.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0].SpacingBetweenSlices = spacing
    file.NumberOfFrames, (file.Rows, file.Columns) = len(frames), frames[0][2].shape
    file.PixelData = pack_bits(np.stack([mask for *_, mask in frames]))
    file.save_as(path)
    return tensorfill.open(path)


def test_segments_become_one_label_map_with_the_slices_that_were_left_out(tmp_path):
    frames = [(1, 40, square(0)), (1, 0, square(1)), (2, 0, square(8)), (2, 14, square(7))]
    image = written(tmp_path / "a.dcm", frames)
    expected = np.zeros((21, 10, 13), np.uint8)
    for number, height, mask in frames:
        expected[height // 2] += number * mask
    assert np.array_equal(image.data.compute(), expected)
    assert (image.axes, image.scale[0], image.missing, image.warnings) == ("ZYX", 2, None, ())
    assert image.label_names == {1: "Liver", 2: "Tumour"}


def test_segments_that_overlap_each_have_a_layer(tmp_path):
    image = written(tmp_path / "a.dcm", [(1, 0, square(1)), (1, 8, square(1)), (2, 8, square(3))])
    assert (image.axes, image.shape) == ("CZYX", (2, 5, 10, 13))
    assert np.array_equal(image.data[:, 4].compute(), [square(1), 2 * square(3)])


def test_a_stated_spacing_that_does_not_fit_gives_way_to_the_positions(tmp_path):
    image = written(tmp_path / "a.dcm", [(1, z, square(1)) for z in (0, 3, 12)], spacing=5.0)
    assert (image.shape[0], image.scale[0]) == (5, 3)


def test_two_frames_of_a_segment_at_one_place_are_refused(tmp_path):
    with pytest.raises(tensorfill.InputError, match="several frames of a segment"):
        written(tmp_path / "a.dcm", [(1, 0, square(1)), (1, 0, square(5))])
