"""TIFF, GeoTIFF, ImageJ TIFF and OME-TIFF, through tifffile.

Start at `reading` or `writing`. `pages` decodes the values and `tags` copies the tags. `gdal`,
`imagej` and `ome_xml` each know one flavour's metadata.
"""
