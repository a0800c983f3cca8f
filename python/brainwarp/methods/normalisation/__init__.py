"""Ashburner and Friston's spatial normalisation: `bayes-affine` and `dct`."""
