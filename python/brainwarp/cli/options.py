"""What the commands share: options, exit statuses and messages."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ..methods.base import Method

BAD_INPUT = 2
FAILED = 3

_METHODS = (
    "diffeo, diffeo-fast, affine, rigid, wendland, adaptive-bases, bayes-affine, dct, landmarks, consistent or "
    "template-matching."
)
FORMATS = "itk, ants, flirt, fnirt-relative, fnirt-absolute or spm."

MethodName = Annotated[str, typer.Option("--method", help=_METHODS)]
Smoothness = Annotated[float | None, typer.Option(help="More gives a gentler warp, with less overlap.")]
Changes = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Any setting of the method.")]
Folder = Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")]
Threads = Annotated[int | None, typer.Option(help="By default one a core.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Landmarks = Annotated[Path | None, typer.Option(help="A point file.")]
Frame = Annotated[str | None, typer.Option(help="Of tables of points that state none: RAS, LPS or index.")]
GivenTransform = Annotated[
    str, typer.Argument(metavar="TRANSFORM", help="A result folder, or a transform of ITK, ANTs, FSL or SPM.")
]
Further = Annotated[
    list[str] | None, typer.Option("--then", metavar="TRANSFORM", help="One that an image passes through next.")
]
Stated = Annotated[
    str | None, typer.Option("--from", metavar="FORMAT", help=f"Of a transform file that does not say: {FORMATS}")
]
FixedImage = Annotated[str | None, typer.Option("--fixed", help="The fixed image.")]
MovingImage = Annotated[str | None, typer.Option("--moving", help="The moving image.")]


class Space(StrEnum):
    FIXED = "fixed"
    MOVING = "moving"


def settings_from(method: str, smoothness: float | None, changes: list[str] | None) -> "Method":
    from ..methods.catalogue import settings_of, with_changes

    changes = [*(changes or []), *([] if smoothness is None else [f"smoothness={smoothness}"])]
    return with_changes(settings_of(method), changes)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)
