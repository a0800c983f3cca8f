"""`brainwarp apply`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, cast

import typer

from . import messages, options


class Space(StrEnum):
    FIXED = "fixed"
    MOVING = "moving"


def apply(
    transform: options.GivenTransform,
    image: Annotated[str, typer.Argument(metavar="IMAGE", help="The image, series or point file to carry over.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")],
    to: Annotated[Space, typer.Option(help="The space and grid to carry it to.")] = Space.FIXED,
    further_transforms: options.FurtherTransforms = None,
    stated_format: options.StatedFormat = None,
    fixed: options.FixedImage = None,
    moving: options.MovingImage = None,
    labels: Annotated[bool, typer.Option("--labels", help="Take the nearest voxel, and keep the type.")] = False,
    interpolation: Annotated[
        str | None, typer.Option(help="linear (the default), cubic, sinc, nearest or label.")
    ] = None,
    modulate: Annotated[bool, typer.Option("--modulate", help="Multiply by the Jacobian determinant.")] = False,
    frame: options.Frame = None,
    verbose: options.Verbose = False,
) -> None:
    """Carry IMAGE through a transform, or through a chain of them with one resampling."""
    from ..exchange.applying import transform_for_carrying
    from ..io.images import check_format, open_image, write_series
    from ..io.points.document import Side
    from ..io.staging import check_writable
    from ..transform.points import is_point_file
    from ..transform.resampling import Interpolation, Sampling

    sampling = Sampling.of(cast(Interpolation | None, interpolation), labels, modulate)
    side: Side = "fixed" if to is Space.FIXED else "moving"
    check_writable(output.absolute().parent)
    image_file = None
    if not is_point_file(image):
        image_file = open_image(image, "the image")
        check_format(output, image_file.count)

    chain = options.chain_from(transform, further_transforms)
    carrier = transform_for_carrying(chain, image, side, fixed, moving, stated_format)
    if image_file is None:
        carrier.carry_points(image, side, frame).save(output)
        messages.warn(carrier.warnings)
    else:
        write_series(carrier.carry_volumes(image_file, side, sampling), image_file, output)
        messages.warn([*carrier.warnings, *image_file.warnings])
