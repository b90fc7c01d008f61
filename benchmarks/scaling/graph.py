"""The graph for a 1 TB array must be built in under 10 s."""

import argparse
import sys
import time

import dask.array as da
import numpy as np
import runs

import tensorfill

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--shape", type=int, nargs=3, default=(131_072, 131_072, 31))
    args = parser.parse_args()
    cube = runs.cube(512, 512, args.shape[2])
    piece = cube.truth(range(512)) * ~cube.dead
    tensorfill.complete(piece[:64, :64], missing_value=0, method=args.method)  # numba compiles

    class Repeated:
        """The piece, over and over: a terabyte that takes no disk."""

        shape, dtype, ndim = tuple(args.shape), piece.dtype, 3

        def __getitem__(self, region):
            spans = zip(region, self.shape, piece.shape, strict=True)
            return piece[np.ix_(*(np.arange(n)[span] % period for span, n, period in spans))]

    data = da.from_array(Repeated(), piece.shape, name=False, meta=piece[:0, :0, :0])
    start = time.perf_counter()
    result = tensorfill.complete(data, missing_value=0, method=args.method).data
    built = time.perf_counter()
    tasks = len(result.dask.to_dict())
    listed = time.perf_counter()
    print(f"{data.nbytes / 1e12:.2f} TB in {result.npartitions} blocks of {result.chunksize}")
    print(f"complete() returned in {built - start:.1f} s, choosing included (bar 10)")
    print(
        f"making all {tasks} tasks, as computing the whole does, took {listed - built:.1f} s more"
    )
    sys.exit(built - start >= 10)
