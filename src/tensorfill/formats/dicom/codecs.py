"""A plugin for pydicom that decodes the JPEGs of hospital archives with imagecodecs.

For the lossless and 12-bit kinds, pydicom's own plugins need GDCM or libraries under the GPL.
"""

from __future__ import annotations

import threading
from contextlib import suppress
from importlib.util import find_spec

from pydicom import uid
from pydicom.pixels import get_decoder
from pydicom.pixels.decoders.base import DecodeRunner

from tensorfill.errors import InputError

_NAME = "tensorfill"
_JPEG = (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit)
_JPEG_2000 = tuple(uid.JPEG2000TransferSyntaxes)
_JPEG_LS = (uid.JPEGLSLossless, uid.JPEGLSNearLossless)
_LOCK = threading.Lock()

# pydicom reads this and `is_available`.
DECODER_DEPENDENCIES = dict.fromkeys((*_JPEG, *_JPEG_LS, *_JPEG_2000), ("imagecodecs",))


def is_available(syntax: str) -> bool:
    return syntax in DECODER_DEPENDENCIES and find_spec("imagecodecs") is not None


def require(syntax: str) -> None:
    """Make pydicom able to decode a transfer syntax, or say what is needed."""
    name = uid.UID(syntax).name
    try:
        decoder = get_decoder(syntax)
    except NotImplementedError as error:
        raise InputError(f"The series is compressed as {name}, which is not read.") from error
    if is_available(syntax):
        with _LOCK, suppress(ValueError):  # it was added before
            decoder.add_plugin(_NAME, (__name__, "decode_frame"))
    if not decoder.is_available:
        raise InputError(
            f"The series is compressed as {name}. Install the extra tensorfill[dicom], or one of:"
            f" {'; '.join(decoder.missing_dependencies)}."
        )


def decode_frame(source: bytes, runner: DecodeRunner) -> bytes:
    import imagecodecs

    if runner.transfer_syntax in _JPEG_LS:
        values = imagecodecs.jpegls_decode(source)
    elif runner.transfer_syntax in _JPEG_2000:
        values = imagecodecs.jpeg2k_decode(source)
    else:
        # The same colour space in and out: pydicom converts colours itself.
        space = "RGB" if runner.samples_per_pixel == 3 else None
        values = imagecodecs.jpeg8_decode(source, colorspace=space, outcolorspace=space)
    if runner.samples_per_pixel > 1:
        is_planar = values.shape[-1] != runner.samples_per_pixel
        runner.set_option("planar_configuration", int(is_planar))
    return values.astype(f"<u{runner.bits_allocated // 8}").tobytes()
