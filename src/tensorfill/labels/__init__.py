"""Complete a segmentation: between drawn slices, and within holes.

Start at `completion`, which runs the stages that `stages` lists for a `request`.

- Finding the drawings: `strokes` reads them once, `axis` and `lost` find the slices to fill, and
  `stack` presents any array as a pile of slices.
- Between slices (`between`): `tracks` pairs each label's `outlines` into spans, `shapes` morphs one
  into the other, and `suggestion` finds the slice to draw next.
- With an image, `guide` corrects that: by `carrying` outlines along the `picture`'s motion, and by
  a `network` that reads `clues`. `examples` and `training` teach it.
- `lessons` hides drawn slices in turn. That teaches the guide, and measures the error to expect.
- `holes` fills what is not a whole slice.
- Every label states how sure it is of each voxel, and the `canvas` keeps the surest.
- `sketch` tells drawn from filled, for the widget.
"""
