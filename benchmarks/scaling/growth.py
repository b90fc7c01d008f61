"""Ten times the data may take 11 times the time and 1.25 times the memory."""

import math
import sys

import runs

if __name__ == "__main__":
    args = runs.parser(__doc__, rows=512).parse_args()
    costs = []
    with runs.workspace(args) as folder:
        for shape in (args.shape, (10 * args.shape[0], *args.shape[1:])):
            cost = runs.run(runs.cube(folder, shape), folder / "out.zarr", args)
            rate = math.prod(shape) / cost.seconds / 1e6
            print(f"{shape}: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB, {rate:.2f} Mvoxel/s")
            costs.append(cost)
    time, memory = (large / small for small, large in zip(*costs, strict=True))
    print(f"time {time:.1f}x (bar 11), memory {memory:.2f}x (bar 1.25)")
    sys.exit(time > 11 or memory > 1.25)
