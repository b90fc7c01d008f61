"""The one way to run compiled loops: numba and its own cache, on every platform.

Write a loop with `loop`, and the functions that it calls with `helper`::

    @loop(reads(np.float32, 2), float, writes(np.float32, 1))
    def row_sums(rows, weight, out): ...

The loops of one module are a group: they are loaded, or compiled, together. Calling one waits for
that. A solver asks first, so that it can report progress and be cancelled meanwhile::

    while not compiled.ready(__name__, timeout=0.1):
        yield Iterate(start, math.inf, 0.0, interim=True)

Nothing imports numba before then. Start reading at `loops`, then `loading`. `dispatch` hands the
loops to numba, `child` compiles in another process, and `lanes` has explicit vector operations.
``python -m tensorfill.compiled`` compiles every group ahead of its first use.
"""

from typing import TypeAlias

import numpy as np

from tensorfill.compiled.arguments import WIDTH, reads, writes
from tensorfill.compiled.loading import ready
from tensorfill.compiled.loops import helper, loop
from tensorfill.compiled.warming import warm

# A number in a loop that must stay in single precision, which Python's float would not.
Single: TypeAlias = float | np.float32

__all__ = ["WIDTH", "Single", "helper", "loop", "reads", "ready", "warm", "writes"]
