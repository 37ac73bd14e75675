name: napari-nldiff
display_name: Nonlocal diffusion
categories: ["Image Processing", "IO", "Measurement"]
contributions:
  commands:
    - id: napari-nldiff.read
      title: Open a movie, ROIs or traces
      python_name: napari_nldiff.plugin.reader:get_reader
    - id: napari-nldiff.write_image
      title: Save an image as TIFF
      python_name: napari_nldiff.plugin.writer:write_image
    - id: napari-nldiff.write_traces
      title: Save traces as CSV
      python_name: napari_nldiff.plugin.writer:write_traces
    - id: napari-nldiff.write_shapes
      title: Save shapes as ImageJ ROIs
      python_name: napari_nldiff.plugin.writer:write_shapes
    - id: napari-nldiff.write_labels
      title: Save labels as ImageJ ROIs
      python_name: napari_nldiff.plugin.writer:write_labels
  readers:
    - command: napari-nldiff.read
      accepts_directories: false
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.nwb", "*.h5", "*.hdf5", "*.roi", "*.zip", "*.csv", "*.tsv",
         "*.txt", "*.xls", "*.xlsx", "*.npy", "*.mat", "*.abf"]
  writers:
    - command: napari-nldiff.write_image
      display_name: Calibrated TIFF
      layer_types: [image]
      filename_extensions: [".tif", ".tiff"]
    - command: napari-nldiff.write_traces
      display_name: Traces
      layer_types: [image]
      filename_extensions: [".csv"]
    - command: napari-nldiff.write_shapes
      display_name: ImageJ ROIs
      layer_types: [shapes]
      filename_extensions: [".zip"]
    - command: napari-nldiff.write_labels
      display_name: ImageJ ROIs
      layer_types: [labels]
      filename_extensions: [".zip"]
