"""A DICOM series, read through pydicom.

Start at `reading`. `files` finds the files, `headers` parses them, `frames` describes each slice,
`stacking` puts the slices in order, and `pixels` and `codecs` decode them.

Only the geometry and the pixels leave this folder. Warnings go into reports, so they name no file
either: scanners and archives often name files and folders after the patient.
"""
