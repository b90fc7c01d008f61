"""The gate of the mixture: it weighs the proposals at each gap, and expects an error of the blend.

Start at `gate`. It reads the `features`, starts from the stacking `weights`, adjusts them with a
`network`, and tells the error by its `variance` model. `training` fits all three to the
validation set.
"""
