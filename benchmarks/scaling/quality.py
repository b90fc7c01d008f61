"""Tiles must score within 0.3 dB of the whole-array solve.

Each file is a complete tensor, in any format that tensorfill opens, with its image plane on the
first two axes. Without files, the built-in video sample is used.
"""

import argparse
import sys

import numpy as np

import tensorfill
from tensorfill import samples


def stripes(shape, rng):
    """Bad scan lines of 1 to 3 columns, different in each plane."""
    missing = np.zeros(shape, bool)
    for plane in np.ndindex(shape[2:]):
        for column in rng.integers(0, shape[1], shape[1] // 12):
            missing[:, column : column + rng.integers(1, 4), *plane] = True
    return missing


def psnr(filled, truth, missing):
    return 10 * np.log10(truth.max() ** 2 / np.mean((filled - truth)[missing] ** 2))


def built_in():
    video = samples.video()
    return np.moveaxis(video.truth, [video.axes.index(letter) for letter in "YX"], (0, 1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--tile", type=int, nargs="+", default=(64, 64, 24))
    args = parser.parse_args()
    losses = []
    for name in args.files or [None]:
        truth = np.asarray(tensorfill.open(name).data if name else built_in(), np.float32)
        missing = stripes(truth.shape, np.random.default_rng(0))
        tile = (*args.tile, *truth.shape[len(args.tile) :])[: truth.ndim]
        whole, tiled = (
            psnr(
                tensorfill.complete(truth, missing, method=args.method, tile=t).data, truth, missing
            )
            for t in (None, tile)
        )
        losses.append(whole - tiled)
        print(f"{name or 'video sample'} {truth.shape}: whole {whole:.2f} dB, tiles {tiled:.2f} dB")
    print(f"mean loss {np.mean(losses):.2f} dB (bar 0.3)")
    sys.exit(bool(np.mean(losses) > 0.3))
