"""Between napari's layers and plain arrays.

Start at `source`, for an Image layer and its results, and `masks`, for Labels and Shapes.
"""
