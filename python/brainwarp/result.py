"""The result of a registration, and its folder."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import InputError, cause_of
from .geometry import Grid, Volume
from .io import itk_transforms, nibabel_images
from .io.images import as_image, is_image, read_image
from .io.scan import Scan
from .io.staging import check_writable, staged_folder
from .points import Points, as_points, is_point_file
from .transform import Transform, carry, pulled

if TYPE_CHECKING:
    from .methods.base import Maps
    from .subject import Subject

FORMAT_VERSION = 1

_CERTAINTY = "certainty.nii.gz"
_VIEWS = ("warped.nii.gz", "report.html")


def describe_input(scan: Scan, non_finite: int) -> dict[str, Any]:
    grid = scan.volume.grid
    return {
        "name": scan.name,
        "size": list(grid.size),
        "index_to_lps": grid.index_to_lps.tolist(),
        "non_finite_voxels": non_finite,
    }


def _grid_of(description: dict[str, Any]) -> Grid:
    size = tuple(int(n) for n in description["size"])
    return Grid(size, np.array(description["index_to_lps"], float).reshape(len(size) + 1, len(size) + 1))


@dataclass(frozen=True, eq=False)
class _Images:
    """What the warped image and the report are made from."""

    fixed: Volume
    foreground: Volume
    moving: Volume
    moving_foreground: Volume
    moving_as_given: Volume


class Result:
    """What `register` and `load` return.

    Attributes:
        transform: Maps fixed points to moving points, in LPS mm, as in ITK.
        inverse: Maps moving points to fixed points.
        summary: Scores, folding, inverse error, history, timings and warnings; the content of summary.json.
    """

    def __init__(
        self, transform: Transform, inverse: Transform, summary: dict[str, Any], views: _Images | dict[str, bytes]
    ) -> None:
        self.transform, self.inverse, self.summary = transform, inverse, summary
        self._fixed_grid, self._moving_grid = _grid_of(summary["fixed"]), _grid_of(summary["moving"])
        self._views = views
        self._certainty: Volume | None = None

    @classmethod
    def _of_run(
        cls,
        maps: "Maps",
        summary: dict[str, Any],
        fixed: "Subject",
        moving: "Subject",
        moving_as_given: Volume,
    ) -> "Result":
        as_stored = json.loads(json.dumps({"format_version": FORMAT_VERSION, **summary}, default=float))
        result = cls(
            maps.forward,
            maps.inverse,
            as_stored,
            _Images(fixed.image, fixed.foreground, moving.image, moving.foreground, moving_as_given),
        )
        result._certainty = maps.certainty
        return result

    @property
    def certainty(self) -> Any:
        """Of `template-matching`: how far each place's match was trusted, as a SimpleITK image on the fixed grid with
        a mean of about 1 in the foreground. None for other methods."""
        if self._certainty is None:
            return None
        return as_image(self._certainty_on_grid(self._certainty), "SimpleITK")

    def _certainty_on_grid(self, certainty: Volume) -> Volume:
        return pulled(certainty, Transform([np.eye(certainty.grid.dimension + 1)]), self._fixed_grid)

    def to_fixed(self, image_or_points: Any, *, labels: bool = False) -> Any:
        """Carries an image or points from the moving space to the fixed one.

        An image comes back on the fixed grid, as the kind of object that went in (SimpleITK's for a path). It is
        interpolated linearly, in floats; with `labels`, it takes the nearest voxel and keeps its type.
        An N × D array in LPS mm comes back as an array, and `Points` or a point file as `Points`.
        """
        return self._carry(image_or_points, to_fixed=True, labels=labels)

    def to_moving(self, image_or_points: Any, *, labels: bool = False) -> Any:
        """As `to_fixed`, from the fixed space to the moving one."""
        return self._carry(image_or_points, to_fixed=False, labels=labels)

    def _carry(self, source: Any, to_fixed: bool, labels: bool) -> Any:
        if isinstance(source, Points) or is_point_file(source):
            return self._carried_points(source, to_fixed)
        if not is_image(source):
            return carry(self.transform, source, backwards=to_fixed)
        scan = read_image(source, "the image")
        return as_image(self._carried(scan, to_fixed, labels), scan.library)

    def _carried_points(self, source: Any, to_fixed: bool, frame: str | None = None) -> Points:
        grid = self._moving_grid if to_fixed else self._fixed_grid
        points = as_points(source, "moving" if to_fixed else "fixed", grid, grid.dimension, frame)
        return points._at(carry(self.transform, points.coordinates, backwards=to_fixed))

    def _carried(self, scan: Scan, to_fixed: bool, labels: bool) -> Volume:
        transform, grid = (self.transform, self._fixed_grid) if to_fixed else (self.inverse, self._moving_grid)
        if scan.volume.grid.dimension != grid.dimension:
            raise InputError(
                f"{scan.name}: is {scan.volume.grid.dimension}-D, but the registration is {grid.dimension}-D. "
                "Give an image like those registered."
            )
        return pulled(scan.volume, transform, grid, labels)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes warped.nii.gz, transform.h5, inverse.h5, summary.json and report.html, all or none of them."""
        check_writable(Path(folder))
        with staged_folder(Path(folder)) as stage:
            itk_transforms.write(self.transform._steps, stage / "transform.h5")
            itk_transforms.write(self.inverse._steps, stage / "inverse.h5")
            (stage / "summary.json").write_text(json.dumps(self.summary, indent=1) + "\n", "utf-8")
            if self._certainty is not None:
                nibabel_images.write(self._certainty_on_grid(self._certainty), stage / _CERTAINTY)
            if isinstance(views := self._views, dict):
                for name, content in views.items():
                    (stage / name).write_bytes(content)
            else:
                from .report import render

                nibabel_images.write(
                    pulled(views.moving_as_given, self.transform, self._fixed_grid), stage / "warped.nii.gz"
                )
                page = render(
                    self.summary, self.transform, views.fixed, views.foreground, views.moving, views.moving_foreground
                )
                (stage / "report.html").write_text(page, "utf-8", "replace")

    def __repr__(self) -> str:
        return (
            f"<Result of {self.summary['method']}: {self.summary['moving']['name']} to {self.summary['fixed']['name']}>"
        )


def load(folder: str | os.PathLike[str]) -> Result:
    """Opens a folder that `Result.save` or `brainwarp register` wrote."""
    folder = Path(folder)
    path, remedy = folder / "summary.json", "Give a folder that `brainwarp register` wrote."
    try:
        summary = json.loads(path.read_text("utf-8"))
        newer = summary["format_version"] > FORMAT_VERSION
        if not newer:
            _grid_of(summary["fixed"]), _grid_of(summary["moving"])
    except (OSError, ValueError, TypeError, KeyError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else cause_of(error)
        raise InputError(f"{path}: cannot be read ({cause}). {remedy}") from error
    if newer:
        raise InputError(
            f"{path}: has format version {summary['format_version']}, from a newer BrainWarp. Upgrade to open it."
        )
    transform, inverse = (
        Transform(itk_transforms.from_sitk(itk_transforms.read(folder / name)))
        for name in ("transform.h5", "inverse.h5")
    )
    result = Result(
        transform,
        inverse,
        summary,
        {name: (folder / name).read_bytes() for name in _VIEWS if (folder / name).is_file()},
    )
    if summary.get("method") == "template-matching" and (folder / _CERTAINTY).is_file():
        result._certainty = read_image(folder / _CERTAINTY, _CERTAINTY).volume
    return result
