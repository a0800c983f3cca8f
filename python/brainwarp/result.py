"""The result of a registration, and its folder."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ._support.errors import InputError, cause_of
from ._support.geometry import Array, Grid, Volume
from ._support.summary import Grade, InputDescription, Summary
from .correspondence.images import Correspondence
from .io import nibabel_images, transforms
from .io.images import ImageLike, ImageObject, as_image, read_image
from .io.paths import PathName
from .io.staging import check_writable, committed, staged_folder
from .io.transforms import itk as itk_transforms
from .io.transforms.steps import Spaces
from .transform.maps import Maps
from .transform.points import Points, PointsLike
from .transform.resampling import Interpolation, Sampling, warp_volume
from .transform.spaces import TransformWithSpaces
from .transform.transform import Transform

FORMAT_VERSION = 1

SUMMARY = "summary.json"
WARPED = "warped.nii.gz"
REPORT = "report.html"
FORWARD = "transform.h5"
INVERSE = "inverse.h5"
_CERTAINTY = "certainty.nii.gz"


def _grid_of(description: InputDescription) -> Grid:
    size = tuple(int(n) for n in description["size"])
    index_to_lps = np.array(description["index_to_lps"], float).reshape(len(size) + 1, len(size) + 1)
    zooms = description.get("fsl_zooms")
    return Grid(size, index_to_lps, None if zooms is None else np.array(zooms, float).reshape(3))


@dataclass(frozen=True, eq=False)
class _Images:
    """What the warped image and the report are made from. A foreground is the brain, where that was found."""

    fixed: Volume
    foreground: Volume
    moving: Volume
    moving_foreground: Volume
    moving_as_given: Volume


class Result:
    """What `register` and `load` return.

    Attributes:
        transform: Maps fixed points to moving points, in LPS mm, as in ITK. It resamples the moving image.
        inverse: Maps moving points to fixed points.
        summary: Scores, folding, inverse error, history, timings and warnings; the content of summary.json.

    Example:
        >>> result = bw.register("mni152", "t1.nii.gz")  # doctest: +SKIP
        >>> atlas_in_subject = result.to_moving("atlas.nii.gz", labels=True)  # doctest: +SKIP
    """

    def __init__(
        self, transform: Transform, inverse: Transform, summary: Summary, views: _Images | dict[str, bytes]
    ) -> None:
        self.transform = transform
        self.inverse = inverse
        self.summary = summary
        self._fixed_grid = _grid_of(summary["fixed"])
        self._moving_grid = _grid_of(summary["moving"])
        self._views = views  # the images to draw from, or the files that were drawn already
        self._certainty: Volume | None = None

    @classmethod
    def _of_run(cls, maps: Maps, summary: Summary, matched: Correspondence, moving_as_given: Volume) -> "Result":
        as_stored = json.loads(json.dumps(summary, default=float))  # so that it equals that of a loaded result
        images = _Images(
            fixed=matched.pair.fixed.image,
            foreground=matched.fixed.foreground,
            moving=matched.pair.moving.image,
            moving_foreground=matched.moving.foreground,
            moving_as_given=moving_as_given,
        )
        result = cls(maps.forward, maps.inverse, as_stored, images)
        result._certainty = maps.certainty
        return result

    @property
    def verdict(self) -> Grade:
        """One of "good", "doubtful" and "failed". The summary has the reasons and the evidence."""
        try:
            return self.summary["verdict"]["grade"]
        except KeyError:  # an edited summary
            return "doubtful"

    @property
    def certainty(self) -> sitk.Image | None:
        """How far `template-matching` trusted each place's match, or None for other methods.

        It is a SimpleITK image on the fixed grid, with a mean of about 1 in the foreground.
        """
        if self._certainty is None:
            return None
        return as_image(self._certainty_on_grid(self._certainty), "SimpleITK")

    def _certainty_on_grid(self, certainty: Volume) -> Volume:
        identity = Transform([np.eye(certainty.grid.dimension + 1)])
        return warp_volume(certainty, identity, self._fixed_grid)

    def to_fixed(
        self,
        image_or_points: ImageLike | PointsLike,
        *,
        labels: bool = False,
        interpolation: Interpolation | None = None,
        modulate: bool = False,
    ) -> ImageObject | Points | Array:
        """Carries an image, a series or points from the moving space to the fixed one.

        Args:
            image_or_points: An image or a series; or an N × D array in LPS mm, `Points` or a point file.
            labels: Short for the interpolation "nearest".
            interpolation: "linear" (the default), "cubic" and "sinc" give 32-bit floats. "nearest" keeps the values
                and their type, and so does "label", which takes the value with the greatest linear weight.
            modulate: Multiplies by the Jacobian determinant, so that the amount of a tissue is kept.

        Returns:
            An image on the fixed grid, as the kind of object that went in (SimpleITK's for a path). An array comes
            back as an array, and `Points` or a point file as `Points`.

        Raises:
            InputError: If the input cannot be read, or has another dimension than the images that were registered.

        Example:
            >>> warped = result.to_fixed("t1.nii.gz", interpolation="cubic")  # doctest: +SKIP
        """
        return self._with_spaces.carry(image_or_points, "fixed", Sampling.of(interpolation, labels, modulate))

    def to_moving(
        self,
        image_or_points: ImageLike | PointsLike,
        *,
        labels: bool = False,
        interpolation: Interpolation | None = None,
        modulate: bool = False,
    ) -> ImageObject | Points | Array:
        """As `to_fixed`, from the fixed space to the moving one.

        Example:
            >>> result.to_moving([[0.0, 18.0, 2.0]])  # a point of the template, in LPS mm  # doctest: +SKIP
        """
        return self._with_spaces.carry(image_or_points, "moving", Sampling.of(interpolation, labels, modulate))

    @property
    def _with_spaces(self) -> TransformWithSpaces:
        warnings: tuple[str, ...] = ()
        if self.verdict == "failed":
            warnings = (f"{self._names()}: this registration failed. Look at its report.",)
        return TransformWithSpaces(self.transform, self.inverse, Spaces(self._fixed_grid, self._moving_grid), warnings)

    def save(self, folder: PathName) -> None:
        """Writes warped.nii.gz, transform.h5, inverse.h5, summary.json and report.html, all or none of them.

        Args:
            folder: It is made if it is not there.

        Raises:
            InputError: If the folder cannot be written.

        Example:
            >>> result.save("out")  # doctest: +SKIP
        """
        check_writable(Path(folder))
        with staged_folder(Path(folder)) as stage:
            self._write(stage)

    def _write(self, stage: Path, thumbnail: str | None = None) -> None:
        itk_transforms.write_hdf5(self.transform._steps, stage / FORWARD)
        itk_transforms.write_hdf5(self.inverse._steps, stage / INVERSE)
        (stage / SUMMARY).write_text(json.dumps(self.summary, indent=1) + "\n", "utf-8")
        if self._certainty is not None:
            nibabel_images.write(self._certainty_on_grid(self._certainty), stage / _CERTAINTY)
        if isinstance(self._views, dict):
            for name, content in self._views.items():
                (stage / name).write_bytes(content)
        else:
            self._write_views(self._views, stage, thumbnail)

    def _write_views(self, images: _Images, stage: Path, thumbnail: str | None) -> None:
        from .report import figures, pair, places

        warped = warp_volume(images.moving_as_given, self.transform, self._fixed_grid)
        nibabel_images.write(warped, stage / WARPED)
        pictures = figures.draw(
            self.transform, images.fixed, images.foreground, images.moving, images.moving_foreground
        )
        misfits = self.summary["verdict"]["evidence"].get("misfits", [])
        marked = places.misfit_pictures(misfits, self.transform, images.fixed, images.foreground, images.moving)
        if decisions := self.summary.get("correspondence"):
            marked += places.lesion_pictures(decisions["fixed"]["lesions"], "fixed", images.fixed, images.foreground)
            in_moving = decisions["moving"]["lesions"]
            marked += places.lesion_pictures(in_moving, "moving", images.moving, images.moving_foreground)
        (stage / REPORT).write_text(pair.render(self.summary, marked + pictures), "utf-8", "replace")
        if thumbnail is not None:
            (stage / thumbnail).write_bytes(figures.thumbnail(pictures))

    def _names(self) -> str:
        return f"{self.summary['moving']['name']} to {self.summary['fixed']['name']}"

    def __repr__(self) -> str:
        return f"<Result of {self.summary['method']}, {self.verdict}: {self._names()}>"


def read_summary(folder: Path) -> Summary:
    path = committed(folder, SUMMARY)
    try:
        summary: Summary = json.loads(path.read_text("utf-8"))
        is_newer = summary["format_version"] > FORMAT_VERSION
        if not is_newer:  # both grids must be usable
            _grid_of(summary["fixed"])
            _grid_of(summary["moving"])
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else cause_of(error)
        raise InputError(f"{path}: cannot be read ({cause}). Give a folder that `brainwarp register` wrote.") from error
    if is_newer:
        raise InputError(
            f"{path}: has format version {summary['format_version']}, from a newer BrainWarp. Upgrade to open it."
        )
    return summary


def load(folder: PathName) -> Result:
    """Opens a result.

    Args:
        folder: One that `Result.save`, `brainwarp register` or a study wrote, in this release or an earlier one.

    Returns:
        The result, which maps images and points as the one that was saved.

    Raises:
        InputError: If the folder is not a result, is damaged, or is from a newer release.

    Example:
        >>> result = bw.load("out")  # doctest: +SKIP
    """
    folder = Path(folder)
    summary = read_summary(folder)
    transform = Transform(transforms.read(committed(folder, FORWARD), "itk", Spaces()))
    inverse = Transform(transforms.read(committed(folder, INVERSE), "itk", Spaces()))
    view_paths = {name: committed(folder, name) for name in (WARPED, REPORT)}
    views = {name: path.read_bytes() for name, path in view_paths.items() if path.is_file()}
    result = Result(transform, inverse, summary, views)
    certainty_path = committed(folder, _CERTAINTY)
    if summary.get("method") == "template-matching" and certainty_path.is_file():
        result._certainty = read_image(certainty_path, _CERTAINTY).volume
    return result
