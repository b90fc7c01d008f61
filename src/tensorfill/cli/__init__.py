"""The command line. Commands import NumPy only when they run, so that help is instant."""

from tensorfill.cli.program import app, main

__all__ = ["app", "main"]
