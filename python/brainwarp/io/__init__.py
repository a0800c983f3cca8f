"""Files and other libraries' objects. Every conversion between RAS and LPS happens in this package.

Images:
    `images` is the way in and out, and chooses among `nibabel_images`, `itk_images` and `dicom`. Each of those gives
    an `image_file.ImageFile`.
Points and transforms:
    `points/` and `transforms/` have one module a format. Their docstrings say how to add one.
Studies:
    `tables` reads and writes spreadsheets, and `bids` knows the names in a BIDS dataset.
For all formats:
    `staging` makes outputs appear whole or not at all; `text`, `paths` and `signals` are small tools.

To add an image format:

1. Write a module here with `open_file(path, name) -> ImageFile`. It reads only the header, passes the matrix from
   voxel indices to LPS mm through `image_file.grid_from_header`, and supplies a function that reads the voxels later.
   It may raise anything for a damaged file, as `image_file.reading` turns that into an `InputError`.
2. Choose it in `images._open_file`.
3. If it can be written, give it `write(volume, path)`, choose that in `images.write_image`, and add the suffix to
   `images._WRITABLE`.
"""
