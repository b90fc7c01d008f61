"""Two workers, each on one core, must be 1.7 times as fast as one, with the same result."""

import math
import sys

import runs

if __name__ == "__main__":
    args = runs.parser(__doc__, rows=2048).parse_args()
    seconds = []
    with runs.workspace(args) as folder:
        source = runs.cube(folder, args.shape)
        for count in (1, 2):
            cost = runs.run(source, folder / f"{count}.zarr", args, "--workers", str(count))
            rate = math.prod(args.shape) / cost.seconds / count / 1e6
            print(
                f"{count}: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB, {rate:.2f} Mvoxel/s each"
            )
            seconds.append(cost.seconds)
        same = runs.same_values(folder / "1.zarr", folder / "2.zarr")
    print(f"{seconds[0] / seconds[1]:.2f}x (bar 1.7), same: {same}")
    sys.exit(seconds[0] < 1.7 * seconds[1] or not same)
