site_name: tensorfill
site_description: Fill missing and corrupted voxels in microscopy, MRI, hyperspectral and video data.

nav:
  - Start: index.md
  - tasks.md
  - Use:
      - napari.md
      - command-line.md
      - record.md
      - dask and zarr: dask.md
      - datasets.md
      - series.md
      - resample.md
      - Labels: labels.md
      - defects.md
      - Formats: formats.md
  - How it fills:
      - auto.md
      - texture.md
      - methods.md
  - Figures:
      - benchmarks.md
      - papers.md
  - API: api.md
  - contributing.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
