"""TIFF, ImageJ TIFF and OME-TIFF, through tifffile. Start at `reading` or `writing`."""
