"""What a result says of how it was made: its report, and which of its voxels are estimates.

`model` is what an `Image` holds, and `masks` packs its masks small. `document` is the versioned
JSON that is stored, and `places` puts that in a file or beside it, and finds it again. `checks`
tells whether it still describes the values that it is found with.
"""
