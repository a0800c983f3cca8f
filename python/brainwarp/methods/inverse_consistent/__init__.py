"""Registration whose forward and reverse maps are each other's inverses: `landmarks` and `consistent`.

After Johnson and Christensen (2002), "Consistent landmark and intensity-based image registration", IEEE Transactions on
Medical Imaging 21(5). The sections, equations and figures that this folder cites are those of the authors' manuscript.
The paper is 2-D, and these work in 3-D too.

- `landmarks` fits thin-plate `splines` to corresponding points.
- `consistent` fits Fourier series to intensities, by a `descent` in each of two `directions`.
- Both end with `field_pairs`.
"""
