"""How good a registration is: its scores, the overlap of labels, the agreement of edges, and the verdict."""

from .measures import Evaluation

__all__ = ["Evaluation"]  # released pickles look for it here
