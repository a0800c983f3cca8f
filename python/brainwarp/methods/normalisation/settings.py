"""What `bayes-affine` and `dct` share: the settings of their intensity models, and the pose that they start from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from ..._support.checks import require_among, require_between
from ..._support.errors import InputError
from ..._support.geometry import Array
from ..._support.monitor import Monitor
from ...correspondence.choices import Need
from ...correspondence.images import Correspondence
from ...correspondence.outline import only_one_is_stripped
from ...correspondence.stage import find_correspondence
from ...io.images import ImageLike, is_image
from ...pose.alignment import Alignment, align, rough_pose
from ...preparation.image import PreparedImage
from ...preparation.pair import Pair
from ..base import Method
from ..bias_trial import correction_helps, with_voxels
from .channels import Channels, IntensityModel, covering, read_beside
from .features import FEATURES

_HUMAN_FWHM_MM = 8  # the smoothing of the chapter's templates (figure 3.7)
_LEAST_GAIN = 1.02  # of the similarity; with less, the errors of the two estimated fields outweigh what they mend


@dataclass(frozen=True, kw_only=True)
class Normalisation(Method):
    """What is matched, and how the moving image's intensities are modelled (section 3.2.5)."""

    fwhm_mm: float | None = None
    """The full width at half maximum of the Gaussian that smooths both images, in mm; at least 0. More captures larger
    differences and less detail. By default 8, scaled for a brain that is not of human size."""
    templates: tuple[ImageLike, ...] = ()
    """Further images in the fixed space, such as tissue maps. The moving image is matched to a linear combination of
    these and the fixed image, which can stand for another contrast."""
    pairs: tuple[tuple[ImageLike, ImageLike], ...] = ()
    """Further (fixed, moving) images to be matched at the same time. Each must already be aligned with the image of its
    side."""
    modulation: Literal["none", "linear", "dct"] = "none"
    """How each template's scale may vary across the image, to take up a bias field: not at all, linearly, or by four
    cosines along each axis."""
    power_law: bool = False
    """Whether the templates are raised to a fitted power, for intensities that are not in proportion."""
    features: tuple[str, ...] = ("intensity",)
    """What is matched, all at the same time: one or more of "intensity", "gradient" (its magnitude), "laplacian" and
    "deviation" (the local standard deviation). The last three keep detail that the smoothing removes."""

    _need: ClassVar[Need] = "nothing"  # `_channels` runs that stage, as it depends on the intensity model

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fwhm_mm is not None:
            require_between("fwhm_mm", self.fwhm_mm, low=0)
        require_among("modulation", self.modulation, ("none", "linear", "dct"))
        require_among("power_law", self.power_law, (True, False))
        for name in ("templates", "pairs", "features"):
            object.__setattr__(self, name, _as_tuple(name, getattr(self, name)))
        for feature in self.features or [None]:  # to have no feature is refused too
            require_among("A feature", feature, FEATURES)
        for pair in self.pairs:
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError("pairs must hold pairs of images. Give ((fixed, moving), ...).")

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        pair = replace(pair, fixed=covering(pair.fixed, self._read_templates(pair)))
        if pair.initial is not None:
            return pair.initial
        start = rough_pose(pair, monitor)
        if only_one_is_stripped(pair, start):
            # This map is to lay the brain's outline on the head, so it must not reach the scalp.
            return align(replace(pair, initial=start), monitor, Alignment(), finest=False)
        return start

    def _read_templates(self, pair: Pair) -> list[PreparedImage]:
        return [read_beside(pair.fixed, template, role="a template") for template in self.templates]

    def _channels(self, posed: Correspondence, need: Need, monitor: Monitor) -> Channels:
        """What the two images have in common, as far as the intensity model leaves that open."""
        templates = self._read_templates(posed.pair)
        pair = replace(posed.pair, fixed=covering(posed.pair.fixed, templates))
        if templates or self.power_law:
            # The fixed image alone need not resemble the moving one, so only the brains are found.
            images = find_correspondence(pair, posed.affine, replace(self, correct_bias=False), "linear", monitor)
        else:
            images = find_correspondence(pair, posed.affine, self, need, monitor)
            if need == "linear":
                images = _with_bias_unless_harmful(images, monitor)

        fwhm_mm = _HUMAN_FWHM_MM * pair.fixed.scale if self.fwhm_mm is None else self.fwhm_mm
        return Channels(
            images,
            templates=templates,
            further_pairs=self.pairs,
            features=self.features,
            fwhm_mm=fwhm_mm,
            model=IntensityModel(modulation=self.modulation, power_law=self.power_law),
        )


def _with_bias_unless_harmful(images: Correspondence, monitor: Monitor) -> Correspondence:
    """Squared differences bear no bias, so a small gain from taking it out will do."""
    brains = Pair(images.fixed, images.moving, initial=images.affine)
    if correction_helps(brains, images, "correlation ratio", _LEAST_GAIN, monitor):
        return images
    as_given = with_voxels(brains, images.pair)
    return replace(images, fixed=as_given.fixed, moving=as_given.moving)


def _as_tuple(name: str, value: object) -> tuple[object, ...]:
    """One image or one word stands for a tuple of it."""
    if is_image(value):  # true of any string
        return (value,)
    if not isinstance(value, Sequence):
        raise InputError(f"{name} is {value!r}. Give a tuple.")
    return tuple(value)
