"""Spatial normalisation as in classic SPM: `bayes-affine` and `dct`.

After Ashburner and Friston (2003), "Spatial normalization using basis functions", chapter 3 of Human Brain Function,
second edition. The sections and equations that this folder cites are that chapter's. It calls the fixed image the
template, and the moving one the source.

- `bayes_affine` and `dct` are the methods, and `settings` holds what both can be told.
- `channels` makes the smoothed images and their intensity models, from the `features` that are matched.
- `posterior` finds the most probable parameters, under one of the `priors`.
"""
