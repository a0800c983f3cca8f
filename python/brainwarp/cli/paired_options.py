"""Typer has no option that is repeated and takes two values, so each value is given an option of its own."""

from collections.abc import Sequence
from typing import Any, ClassVar

import typer

from .._support.errors import InputError


class PairedCommand(typer.core.TyperCommand):
    """A command with one such option, which its function takes as a list and gives to `pairs_of`."""

    option: ClassVar[str]
    refusal: ClassVar[str]
    """For an option that lacks one of its values."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:  # the context's class depends on Typer's version
        spread = []
        for position, word in enumerate(args):
            is_second_value = position >= 2 and args[position - 2] == self.option and not word.startswith("-")
            if is_second_value:
                spread.append(self.option)
            spread.append(word)

        all_paired = spread.count(self.option) == 2 * args.count(self.option)
        if not all_paired or any(word.startswith(f"{self.option}=") for word in args):
            raise InputError(self.refusal)
        return super().parse_args(ctx, spread)


def pairs_of(values: Sequence[str]) -> list[tuple[str, str]]:
    return list(zip(values[::2], values[1::2], strict=True))
