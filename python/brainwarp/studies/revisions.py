"""A method's revision rises when its results change. A study keeps older results unless told, but says so."""

import warnings

from .._support.summary import Summary

FIRST_REVISION = 1  # of whatever was stored without one


def revision_of(summary: Summary) -> int:
    return summary.get("method_revision", FIRST_REVISION)


def warn_of_outdated(results: int, subjects: int, rounds: int = 0) -> None:
    """For a public function to call. The warning points at that function's caller.

    Args:
        results: How many subjects' results were kept from an older revision.
        subjects: How many there are in all.
        rounds: How many of a template's rounds were kept from an older revision.
    """
    kept = []
    if results:
        kept.append(f"{results} of {subjects} results")
    if rounds:
        kept.append(f"{rounds} of the template's rounds")
    if kept:
        warnings.warn(
            f"An older revision of the method made {' and '.join(kept)}, which new ones would not match. "
            "Redo them with --redo-outdated, or redo_outdated=True.",
            stacklevel=3,
        )
