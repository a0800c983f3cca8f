"""`register`: from whatever the user has to a result. `stages.py` is the whole way, on one screen."""

from .api import register, register_quietly

__all__ = ["register", "register_quietly"]
