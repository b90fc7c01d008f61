"""Compile every loop now, so that the first fill does not wait for it."""

from tensorfill.compiled.everything import modules_with_loops
from tensorfill.compiled.loading import ready

if __name__ == "__main__":
    ready(*modules_with_loops())
