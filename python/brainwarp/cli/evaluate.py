"""`brainwarp evaluate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from . import options


class Layout(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def evaluate(
    transform: options.GivenTransform,
    inverse: Annotated[Path | None, typer.Option(help="The reverse map. A result folder has its own.")] = None,
    further_transforms: options.FurtherTransforms = None,
    stated_format: options.StatedFormat = None,
    fixed: options.FixedImage = None,
    moving: options.MovingImage = None,
    fixed_labels: Annotated[Path | None, typer.Option(help="A label map.")] = None,
    moving_labels: Annotated[Path | None, typer.Option(help="A label map.")] = None,
    fixed_landmarks: options.Landmarks = None,
    moving_landmarks: options.Landmarks = None,
    frame: options.Frame = None,
    mask: Annotated[Path | None, typer.Option(help="Where to measure, in the fixed space.")] = None,
    output_format: Annotated[Layout, typer.Option("--format", help="Of what is printed.")] = Layout.TABLE,
    jacobian: Annotated[Path | None, typer.Option(help="An image file to write the Jacobian determinant to.")] = None,
    verbose: options.Verbose = False,
) -> None:
    """Measure a registration: landmark and inverse errors, intensity difference, Jacobians and label overlap."""
    from ..exchange import evaluating
    from ..exchange.reading import transform_between
    from ..io.images import check_format, read_image, write_image
    from ..io.staging import check_writable

    if jacobian is not None:
        check_format(jacobian)
        check_writable(jacobian.absolute().parent)

    # Any image of a space gives its grid.
    fixed_space = fixed or fixed_labels or mask
    moving_space = moving or moving_labels
    chain = options.chain_from(transform, further_transforms)
    fixed_to_moving = transform_between(chain, fixed_space, moving_space, stated_format)
    moving_to_fixed = None
    if inverse is not None:
        moving_to_fixed = transform_between(inverse, moving_space or fixed_space, fixed_space, stated_format)

    evaluation = evaluating.evaluate(
        fixed_to_moving,
        moving_to_fixed,
        fixed=fixed,
        moving=moving,
        fixed_labels=fixed_labels,
        moving_labels=moving_labels,
        fixed_landmarks=options.points_from(fixed_landmarks, frame, fixed or fixed_labels, side="fixed"),
        moving_landmarks=options.points_from(moving_landmarks, frame, moving or moving_labels, side="moving"),
        mask=mask,
    )
    if jacobian is not None:
        write_image(read_image(evaluation.jacobian, "the Jacobian").volume, jacobian)
    match output_format:
        case Layout.TABLE:
            typer.echo(str(evaluation))
        case Layout.JSON:
            typer.echo(evaluation.to_json())
        case Layout.CSV:
            typer.echo(evaluation.to_csv())
