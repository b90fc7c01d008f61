"""ENVI cubes, each a text header beside a file of raw values. Start at `cubes`."""
