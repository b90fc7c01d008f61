"""Complete a segmentation: between drawn slices, and within holes.

Start at `completion`, which runs the stages that `stages` lists for a `request`.

- Finding the drawings: `run_lengths` encodes them once, and `stack` presents any array as a
  stack of slices. `drawings` finds the slices to fill, by their `axis` and their `objects`; with a
  mask, `lost` does.
- Between slices (`interpolation`): `tracks` matches each label's `outlines` into spans, `shapes`
  interpolates their signed distance fields ("sdf"), and `suggestion` finds the slice to draw next.
- `validation` holds out drawn slices in turn, to measure the error and calibrate the uncertainty.
- With a `guide_image`, `refinement` corrects the shapes: by `propagation` along the optical flow,
  and by a `network` that reads `features`. `training` fits it on the held-out slices.
- `holes` fills what is not a whole slice.
- Each label predicts log-odds for each voxel, and `fusion` keeps the most probable.
- `annotation` tells drawn from filled over rounds of correction, and `record` saves that.

docs/labels.md has the references.
"""
