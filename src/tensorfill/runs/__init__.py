"""From file to file: guard the target, record the progress, and resume.

Start at `files.complete_file`, and follow it into `stages`. `opening` opens the input; `sources`,
`targets` and `locks` guard the output; `store` writes it block by block, `copying` what has no
gap; and `record`, `scratch` and `excerpts` hold what a stopped run needs. `export` writes arrays
that were computed elsewhere.
"""
