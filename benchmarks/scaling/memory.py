"""All of a run's processes together must stay within the memory budget."""

import sys

import runs
from dask.utils import parse_bytes

if __name__ == "__main__":
    parser = runs.parser(__doc__, rows=512)
    parser.add_argument("--workers", type=int, nargs="+", default=(0, 2), help="0 for threads")
    args = parser.parse_args()
    peaks = []
    with runs.workspace(args) as folder:
        for workers in args.workers:
            flags = ("--workers", str(workers)) if workers else ()
            cost = runs.run(runs.cube(folder, args.shape), folder / "out.zarr", args, *flags)
            print(f"{' '.join(flags) or 'threads'}: {cost.megabytes:.0f} MB of {args.memory}")
            peaks.append(cost.megabytes)
    sys.exit(max(peaks) * 1e6 > parse_bytes(args.memory))
