"""Ten times the frames may take 11 times the time and 1.25 times the memory."""

import sys

import runs

if __name__ == "__main__":
    args = runs.parser(__doc__, frames=600).parse_args()
    costs = []
    with runs.workspace(args) as folder:
        for frames in (args.frames, 10 * args.frames):
            source = runs.damaged_video(folder, frames, args.side)
            costs.append(runs.run(source, folder / "out.zarr", args))
            print(f"{frames} frames: {costs[-1].seconds:.1f} s, {costs[-1].megabytes:.0f} MB")
    time, memory = (large / small for small, large in zip(*costs, strict=True))
    print(f"time {time:.1f}x (bar 11), memory {memory:.2f}x (bar 1.25)")
    sys.exit(time > 11 or memory > 1.25)
