"""`diffeo`, the default method."""

from .method import FAST, Diffeo

__all__ = ["FAST", "Diffeo"]
