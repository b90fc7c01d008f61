name: tensorfill
display_name: tensorfill
schema_version: 0.2.1
visibility: public
categories: [Image Processing, IO, Dataset]
contributions:
  commands:
    - id: tensorfill.fill_gaps
      title: Fill gaps
      python_name: tensorfill.widgets.fill_gaps:FillGaps
    - id: tensorfill.fill_labels
      title: Fill labels
      python_name: tensorfill.widgets.fill_labels:FillLabels
    - id: tensorfill.find_defects
      title: Find defects
      python_name: tensorfill.widgets.find_defects:FindDefects
    - id: tensorfill.resample
      title: Resample
      python_name: tensorfill.widgets.resample:Resample
    - id: tensorfill.separate
      title: Separate
      python_name: tensorfill.widgets.separate:Separate
    - id: tensorfill.compare_methods
      title: Compare methods
      python_name: tensorfill.widgets.compare_methods:CompareMethods
    - id: tensorfill.get_reader
      title: Open with scale, axes and labels
      python_name: tensorfill.widgets.reader:get_reader
    - id: tensorfill.write_layers
      title: Save with scale and axes
      python_name: tensorfill.widgets.writer:write_layers
    - id: tensorfill.sample_timelapse
      title: Open the time-lapse sample
      python_name: tensorfill.widgets.sample_layers:timelapse
    - id: tensorfill.sample_sea
      title: Open the sea sample
      python_name: tensorfill.widgets.sample_layers:sea
    - id: tensorfill.sample_mri
      title: Open the MRI sample
      python_name: tensorfill.widgets.sample_layers:mri
    - id: tensorfill.sample_microscopy
      title: Open the microscopy sample
      python_name: tensorfill.widgets.sample_layers:microscopy
    - id: tensorfill.sample_hyperspectral
      title: Open the hyperspectral sample
      python_name: tensorfill.widgets.sample_layers:hyperspectral
    - id: tensorfill.sample_video
      title: Open the video sample
      python_name: tensorfill.widgets.sample_layers:video
    - id: tensorfill.sample_labels
      title: Open the labels sample
      python_name: tensorfill.widgets.label_sample:layers
  widgets:
    - command: tensorfill.fill_gaps
      display_name: Fill gaps
    - command: tensorfill.fill_labels
      display_name: Fill labels
    - command: tensorfill.find_defects
      display_name: Find defects
    - command: tensorfill.resample
      display_name: Resample
    - command: tensorfill.separate
      display_name: Separate
    - command: tensorfill.compare_methods
      display_name: Compare methods
  # PNG, JPEG and .npy are left to napari, which would otherwise ask whose reader to use. TIFF is
  # not: napari's own reader drops the scale and the axes of ImageJ and OME files.
  readers:
    - command: tensorfill.get_reader
      accepts_directories: true
      filename_patterns:
        - "*.zarr"
        - "*.tif"
        - "*.tiff"
        - "*.nii"
        - "*.nii.gz"
        - "*.hdr"
        - "*.bsq"
        - "*.bil"
        - "*.bip"
        - "*.mat"
        - "*.h5"
        - "*.hdf5"
        - "*.nc"
        - "*.nc4"
        - "*.cdf"
        - "*.dcm"
        - "*.dicom"
        - "*.ima"
        - "*.nrrd"
        - "*.nhdr"
        - "*.mrc"
        - "*.mrcs"
        - "*.map"
        - "*.rec"
        - "*.st"
        - "*.ali"
        - "*.ccp4"
        - "*.mrc.gz"
        - "*.map.gz"
        - "*.czi"
        - "*.nd2"
        - "*.lif"
        - "*.dv"
        - "*.r3d"
        - "*.oib"
        - "*.oif"
        - "*.oir"
        - "*.vsi"
        - "*.ims"
        - "*.zvi"
  writers:
    - command: tensorfill.write_layers
      display_name: with scale and axes
      layer_types: ["image?", "labels*"]
      filename_extensions: [.ome.zarr, .zarr, .ome.tif, .tif, .nii.gz, .nii, .hdr, .nc, .nrrd, .mrc]
  sample_data:
    - key: timelapse
      display_name: Time-lapse with dust and a lost frame (real tissue, simulated motion)
      command: tensorfill.sample_timelapse
    - key: mri
      display_name: MRI with a lost slice (real)
      command: tensorfill.sample_mri
    - key: microscopy
      display_name: Microscopy with dust and scratches (real)
      command: tensorfill.sample_microscopy
    - key: hyperspectral
      display_name: Hyperspectral with dead detectors (generated)
      command: tensorfill.sample_hyperspectral
    - key: video
      display_name: Video with lost blocks (generated)
      command: tensorfill.sample_video
    - key: sea
      display_name: Sea temperature under clouds (generated)
      command: tensorfill.sample_sea
    - key: labels
      display_name: Cells drawn on every sixth slice (generated)
      command: tensorfill.sample_labels
