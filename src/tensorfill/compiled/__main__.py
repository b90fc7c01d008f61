"""Compile every loop now, so that the first fill does not wait for it."""

from tensorfill.compiled.warming import compile_all

if __name__ == "__main__":
    compile_all()
