"""Killed at 60% of its time, a run must finish in under 75%, with the same result."""

import sys

import runs

if __name__ == "__main__":
    args = runs.parser(__doc__, frames=3000).parse_args()
    with runs.workspace(args) as folder:
        source = runs.damaged_video(folder, args.frames, args.side)
        first, second = folder / "a.zarr", folder / "b.zarr"
        whole = runs.run(source, first, args).seconds
        runs.run(source, second, args, kill_after=0.6 * whole)
        rerun = runs.run(source, second, args, resume=True).seconds
        same = runs.same_values(first, second)
    print(f"whole {whole:.1f} s, rerun {rerun:.1f} s: {rerun / whole:.0%} (bar 75%), same: {same}")
    sys.exit(rerun >= 0.75 * whole or not same)
