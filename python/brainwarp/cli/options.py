"""The options that several commands share, and the library's arguments that they stand for."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, cast

import typer

from . import messages

if TYPE_CHECKING:
    from ..io.points.document import Side
    from ..methods.base import Method
    from ..transform.points import Points

# Written out, as the modules that know them are slow to import.
_METHODS = (
    "diffeo, diffeo-fast, affine, rigid, wendland, adaptive-bases, bayes-affine, dct, landmarks, consistent or "
    "template-matching."
)
FORMATS = "itk, ants, flirt, fnirt-relative, fnirt-absolute or spm."

# What is printed. --verbose acts through its callback, so a command only has to list it.
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Verbose = Annotated[
    bool,
    typer.Option(
        "--verbose", "-v", callback=messages.show_log, help="Log stages, choices and times to standard error."
    ),
]

# Registering.
FixedArgument = Annotated[str, typer.Argument(metavar="FIXED", help="The image that stays, or mni152.")]
OutputFolder = Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")]
MethodName = Annotated[str, typer.Option("--method", help=_METHODS)]
Smoothness = Annotated[float | None, typer.Option(help="More gives a gentler warp, with less overlap.")]
Changes = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Any setting of the method.")]
Threads = Annotated[int | None, typer.Option(help="By default one a core.")]

# Points.
Landmarks = Annotated[Path | None, typer.Option(help="A point file.")]
Frame = Annotated[str | None, typer.Option(help="Of tables of points that state none: RAS, LPS or index.")]

# A transform that exists already.
GivenTransform = Annotated[
    str, typer.Argument(metavar="TRANSFORM", help="A result folder, or a transform of ITK, ANTs, FSL or SPM.")
]
FurtherTransforms = Annotated[
    list[str] | None, typer.Option("--then", metavar="TRANSFORM", help="One that an image passes through next.")
]
StatedFormat = Annotated[
    str | None, typer.Option("--from", metavar="FORMAT", help=f"Of a transform file that does not say: {FORMATS}")
]
FixedImage = Annotated[str | None, typer.Option("--fixed", help="The fixed image.")]
MovingImage = Annotated[str | None, typer.Option("--moving", help="The moving image.")]


def settings_from(method: str, smoothness: float | None, changes: list[str] | None) -> "Method":
    """--smoothness is short for a last --set."""
    from ..methods.catalogue import settings_of, with_changes

    all_changes = list(changes or [])
    if smoothness is not None:
        all_changes.append(f"smoothness={smoothness}")
    return with_changes(settings_of(method), all_changes)


def chain_from(transform: str, further_transforms: list[str] | None) -> list[str]:
    """The transforms, in the order that an image passes through them."""
    return [transform, *(further_transforms or [])]


def points_from(path: Path | None, frame: str | None, image: str | Path | None, side: "Side") -> "Points | Path | None":
    """The points, read in the frame that --frame states. Without one the path will do, as the library reads it."""
    from ..transform.points import read_points

    if path is None or frame is None:
        return path
    return read_points(path, frame=cast(Literal["RAS", "LPS", "index"], frame), image=image, side=side)


def progress_from(quiet: bool) -> bool | None:
    """None shows a bar, but only on a terminal."""
    return False if quiet else None
