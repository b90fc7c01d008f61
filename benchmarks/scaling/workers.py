"""Two workers must be 1.7 times as fast as one, with the same result, within the memory budget."""

import sys

import runs
from dask.utils import parse_bytes

if __name__ == "__main__":
    args = runs.parser(__doc__, frames=12_000).parse_args()
    costs = []
    with runs.workspace(args) as folder:
        source = runs.damaged_video(folder, args.frames, args.side)
        for count in (1, 2):
            costs.append(runs.run(source, folder / f"{count}.zarr", args, "--workers", str(count)))
            print(
                f"{count}: {costs[-1].seconds:.1f} s, {costs[-1].megabytes:.0f} MB of {args.memory}"
            )
        same = runs.same_values(folder / "1.zarr", folder / "2.zarr")
    speed = costs[0].seconds / costs[1].seconds
    print(f"{speed:.2f}x (bar 1.7), same: {same}")
    fits = max(cost.megabytes for cost in costs) * 1e6 <= parse_bytes(args.memory)
    sys.exit(speed < 1.7 or not same or not fits)
