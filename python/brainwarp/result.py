"""The result of a registration, and its folder."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ._support.errors import InputError, cause_of
from ._support.geometry import Grid, Volume
from .io import nibabel_images, transforms
from .io.image_file import LoadedImage
from .io.images import as_image, read_image
from .io.staging import check_writable, committed, staged_folder
from .io.transforms import itk as itk_transforms
from .io.transforms.steps import Spaces
from .preparation.image import PreparedImage
from .transform.maps import Maps
from .transform.resampling import Interpolation, Sampling, warp_volume
from .transform.spaces import TransformWithSpaces
from .transform.transform import Transform

FORMAT_VERSION = 1

_CERTAINTY = "certainty.nii.gz"
SUMMARY, WARPED, REPORT = "summary.json", "warped.nii.gz", "report.html"
FORWARD, INVERSE = "transform.h5", "inverse.h5"


def describe_input(scan: LoadedImage, non_finite: int) -> dict[str, Any]:
    grid = scan.volume.grid
    return {
        "name": scan.name,
        "size": list(grid.size),
        "index_to_lps": grid.index_to_lps.tolist(),
        "fsl_zooms": None if grid.fsl_zooms is None else grid.fsl_zooms.tolist(),
        "non_finite_voxels": non_finite,
    }


def _grid_of(description: dict[str, Any]) -> Grid:
    size = tuple(int(n) for n in description["size"])
    index_to_lps = np.array(description["index_to_lps"], float).reshape(len(size) + 1, len(size) + 1)
    zooms = description.get("fsl_zooms")
    return Grid(size, index_to_lps, None if zooms is None else np.array(zooms, float).reshape(3))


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
        maps: Maps,
        summary: dict[str, Any],
        fixed: PreparedImage,
        moving: PreparedImage,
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
    def verdict(self) -> str:
        """One of "good", "doubtful" and "failed". The summary has the reasons and the evidence."""
        return str(self.summary.get("verdict", {}).get("grade", "doubtful"))

    @property
    def certainty(self) -> Any:
        """Of `template-matching`: how far each place's match was trusted, as a SimpleITK image on the fixed grid with
        a mean of about 1 in the foreground. None for other methods."""
        if self._certainty is None:
            return None
        return as_image(self._certainty_on_grid(self._certainty), "SimpleITK")

    def _certainty_on_grid(self, certainty: Volume) -> Volume:
        return warp_volume(certainty, Transform([np.eye(certainty.grid.dimension + 1)]), self._fixed_grid)

    def to_fixed(
        self,
        image_or_points: Any,
        *,
        labels: bool = False,
        interpolation: Interpolation | None = None,
        modulate: bool = False,
    ) -> Any:
        """Carries an image, a series or points from the moving space to the fixed one.

        An image comes back on the fixed grid, as the kind of object that went in (SimpleITK's for a path).
        An N × D array in LPS mm comes back as an array, and `Points` or a point file as `Points`.

        Args:
            labels: Short for the interpolation "nearest".
            interpolation: "linear" (the default), "cubic" and "sinc" give 32-bit floats. "nearest" keeps the values
                and their type, and so does "label", which takes the value with the greatest linear weight.
            modulate: Multiplies by the Jacobian determinant, so that the amount of a tissue is kept.
        """
        return self._with_spaces.carry(image_or_points, "fixed", Sampling.of(interpolation, labels, modulate))

    def to_moving(
        self,
        image_or_points: Any,
        *,
        labels: bool = False,
        interpolation: Interpolation | None = None,
        modulate: bool = False,
    ) -> Any:
        """As `to_fixed`, from the fixed space to the moving one."""
        return self._with_spaces.carry(image_or_points, "moving", Sampling.of(interpolation, labels, modulate))

    @property
    def _with_spaces(self) -> TransformWithSpaces:
        warnings = (f"{self._names()}: this registration failed. Look at its report.",) * (self.verdict == "failed")
        return TransformWithSpaces(self.transform, self.inverse, Spaces(self._fixed_grid, self._moving_grid), warnings)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes warped.nii.gz, transform.h5, inverse.h5, summary.json and report.html, all or none of them."""
        check_writable(Path(folder))
        with staged_folder(Path(folder)) as stage:
            self._write(stage)

    def _write(self, stage: Path, thumbnail: str | None = None) -> None:
        itk_transforms.write_hdf5(self.transform._steps, stage / FORWARD)
        itk_transforms.write_hdf5(self.inverse._steps, stage / INVERSE)
        (stage / SUMMARY).write_text(json.dumps(self.summary, indent=1) + "\n", "utf-8")
        if self._certainty is not None:
            nibabel_images.write(self._certainty_on_grid(self._certainty), stage / _CERTAINTY)
        if isinstance(views := self._views, dict):
            for name, content in views.items():
                (stage / name).write_bytes(content)
            return
        from .report import figures, pair

        nibabel_images.write(warp_volume(views.moving_as_given, self.transform, self._fixed_grid), stage / WARPED)
        pictures = figures.draw(self.transform, views.fixed, views.foreground, views.moving, views.moving_foreground)
        (stage / REPORT).write_text(pair.render(self.summary, pictures), "utf-8", "replace")
        if thumbnail is not None:
            (stage / thumbnail).write_bytes(figures.thumbnail(pictures))

    def _names(self) -> str:
        return f"{self.summary['moving']['name']} to {self.summary['fixed']['name']}"

    def __repr__(self) -> str:
        return f"<Result of {self.summary['method']}, {self.verdict}: {self._names()}>"


def read_summary(folder: Path) -> dict[str, Any]:
    path, remedy = committed(folder, SUMMARY), "Give a folder that `brainwarp register` wrote."
    try:
        summary: dict[str, Any] = json.loads(path.read_text("utf-8"))
        newer = summary["format_version"] > FORMAT_VERSION
        if not newer:
            _grid_of(summary["fixed"]), _grid_of(summary["moving"])
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else cause_of(error)
        raise InputError(f"{path}: cannot be read ({cause}). {remedy}") from error
    if newer:
        raise InputError(
            f"{path}: has format version {summary['format_version']}, from a newer BrainWarp. Upgrade to open it."
        )
    return summary


def load(folder: str | os.PathLike[str]) -> Result:
    """Opens a folder that `Result.save` or `brainwarp register` wrote."""
    folder = Path(folder)
    summary = read_summary(folder)
    transform, inverse = (
        Transform(transforms.read(committed(folder, name), "itk", Spaces())) for name in (FORWARD, INVERSE)
    )
    views = {name: path.read_bytes() for name in (WARPED, REPORT) if (path := committed(folder, name)).is_file()}
    result = Result(transform, inverse, summary, views)
    if summary.get("method") == "template-matching" and (path := committed(folder, _CERTAINTY)).is_file():
        result._certainty = read_image(path, _CERTAINTY).volume
    return result
