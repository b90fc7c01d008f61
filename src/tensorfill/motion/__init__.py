"""Dense, sub-pixel motion between two planes, and moving a plane along it.

Everything here is float32 and C-contiguous, and NaN marks a pixel that is not known. A flow is a
(2, height, width) array: how many rows and columns further on each pixel is found.

Start at `flow`, which works from coarse to fine. At each scale `search` matches small blocks,
`spreading` completes their motion across gaps, and `refinement` smooths it pixel by pixel.
`meeting` restates a flow for a plane that lies between the two.
"""

from tensorfill.motion.flow import LOOPS, Pyramid, agreement, chained, drifting, enlarged, find_flow
from tensorfill.motion.meeting import halfway
from tensorfill.motion.planes import blurred, warp
from tensorfill.motion.spreading import spread

__all__ = [
    "LOOPS",
    "Pyramid",
    "agreement",
    "blurred",
    "chained",
    "drifting",
    "enlarged",
    "find_flow",
    "halfway",
    "spread",
    "warp",
]
