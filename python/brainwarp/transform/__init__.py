"""Maps between the spaces of two images, and the images and points that pass through them."""

from .transform import Transform

__all__ = ["Transform"]  # released pickles look for it here
