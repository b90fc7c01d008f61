"""Make the stores of a zip file beside this one, which keeps them as a release wrote them.

python make.py FOLDER
"""

import sys
from contextlib import suppress

import numpy as np
import zarr

import tensorfill


def stop_halfway(state):
    if state.stage == "filling" and state.fraction > 0.5:
        raise tensorfill.Cancelled


if __name__ == "__main__":
    folder = sys.argv[1]
    z, y, x = np.ogrid[:4, :12, :36]
    data = (100 + 5 * z + 20 * np.sin(y / 4) * np.cos(x / 6)).astype("uint8")
    data[2, 5] = 0
    zarr.create_array(f"{folder}/source.zarr", data=data, chunks=(4, 12, 12))
    options = {"missing_value": 0, "tile": (4, 12, 12)}
    tensorfill.complete_file(f"{folder}/source.zarr", f"{folder}/finished.zarr", **options)
    with suppress(tensorfill.Cancelled):
        target = f"{folder}/unfinished.zarr"
        tensorfill.complete_file(f"{folder}/source.zarr", target, progress=stop_halfway, **options)
