"""`brainwarp convert`."""

from typing import Annotated

import typer

from . import messages, options


def convert(
    transform: options.GivenTransform,
    output: Annotated[str, typer.Option("--output", "-o", help="The file to write, or for ants a prefix.")],
    output_format: Annotated[str, typer.Option("--format", help=options.FORMATS)] = "itk",
    further_transforms: options.FurtherTransforms = None,
    stated_format: options.StatedFormat = None,
    fixed: options.FixedImage = None,
    moving: options.MovingImage = None,
    invert: Annotated[bool, typer.Option("--invert", help="Write the reverse map.")] = False,
    verbose: options.Verbose = False,
) -> None:
    """Write a transform, a chain of them or its inverse for ITK, ANTs, FSL or SPM."""
    from ..exchange.converting import check_output, write_transform
    from ..exchange.reading import transform_between

    check_output(output, output_format)
    chain = options.chain_from(transform, further_transforms)
    given = transform_between(chain, fixed, moving, stated_format)
    write_transform(given.reversed() if invert else given, output, output_format)
    messages.warn(given.warnings)
