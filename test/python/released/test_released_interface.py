"""A program written against a release keeps working: the interface may only grow."""

import pytest

from public_interface import accepts, public_interface
from released_cases import RELEASES, recorded


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_released_name_argument_flag_and_header_is_still_there(release):
    today, broken = public_interface(inherited=True), []
    for name, signatures in recorded(release, "interface").items():
        if name not in today:
            broken.append(f"{name} is gone")
            continue
        for old in signatures:
            if not any(accepts(new, old) for new in today[name]):
                broken.append(f"{name} took {old}, and now takes {today[name]}")
    assert not broken, "\n".join(broken)


def test_there_is_a_release_to_compare_with():
    assert RELEASES


@pytest.mark.parametrize(
    ("old", "new", "compatible"),
    [
        ("(a, b=...)", "(a=..., b=..., c=..., *, d=...)", True),
        ("(a, *, b=..., c=...)", "(a, c=..., *, b=...)", True),
        ("(arg0, /)", "(image)", True),
        ("(a, b)", "(b, a)", False),
        ("(a, b)", "(a, c)", False),
        ("(a, b=...)", "(a)", False),
        ("(a, b=...)", "(a, b)", False),
        ("(a, b=...)", "(a, *, b=...)", False),
        ("(a, b=...)", "(a, c=..., b=...)", False),
        ("(a)", "(a, *, b)", False),
        ("(a, *rest)", "(a, b=..., *rest)", False),
        ("(a, **settings)", "(a)", False),
    ],
)
def test_a_signature_may_only_grow(old, new, compatible):
    assert accepts(new, old) == compatible
