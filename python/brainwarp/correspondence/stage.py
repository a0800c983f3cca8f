"""The correspondence stage, step by step. Each step has its module, and `Choices` can overrule it."""

import math
from dataclasses import replace

import numpy as np

from .._support.geometry import Array, zoom_of
from .._support.monitor import Monitor
from .._support.summary import Decisions, ImageDecisions
from .._support.threads import in_parallel
from ..io.images import TEMPLATE
from ..pose.alignment import align_locally
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from .bias import without_bias
from .brain import Brain, brain_in_human_head, brain_like
from .choices import Choices, Need
from .contrast import with_contrast_compared
from .decisions import announce, undecided
from .detail import blur_sigma_mm, blur_to_match_mm, blurred, lacks_gyri
from .field_of_view import within_view
from .images import Correspondence, Skulls
from .lesions import described, excluding, find_lesions
from .trial import affine_part, trial_warp


def find_correspondence(pair: Pair, affine: Array, choices: Choices, need: Need, monitor: Monitor) -> Correspondence:
    """What a method should match, given the affine map from fixed to moving points."""
    as_prepared = Correspondence(pair, pair.fixed, pair.moving, affine)
    if need == "nothing":
        return as_prepared
    with monitor.stage("correspondence"):
        fixed, moving = undecided(), undecided()
        if pair.is_in_order:
            images = _Steps(choices, fixed, moving, monitor).run(as_prepared, need)
        else:
            swapped_choices = replace(choices, blur_mm=choices.blur_mm and choices.blur_mm[::-1])
            images = _Steps(swapped_choices, moving, fixed, monitor).run(as_prepared.swapped(), need).swapped()
        decisions = Decisions(fixed=fixed, moving=moving, contrast=[])
        if need == "warp":
            decisions["contrast"] = ["same" if same else "different" for same in images.same_contrast]
        announce(decisions, pair, monitor)
    return images


class _Steps:
    """Runs the steps, and writes down what each decided about the two images."""

    def __init__(self, choices: Choices, fixed: ImageDecisions, moving: ImageDecisions, monitor: Monitor) -> None:
        self._choices = choices
        self._fixed = fixed
        self._moving = moving
        self._monitor = monitor
        self._template_to_fixed: Array | None = None

    def run(self, images: Correspondence, need: Need) -> Correspondence:
        may_move_affine = images.pair.initial is None
        images = self._within_view(images)
        if self._choices.find_brain:
            images = self._with_brains(images)
        self._monitor.advance(0.5)
        if self._choices.correct_bias:
            images = self._without_bias(images)
        if need == "linear":
            return images

        images = self._with_equal_detail(images)
        if may_move_affine and images.skulls != "neither":
            images = replace(images, affine=align_locally(images.brains(), Monitor()))
        images = self._without_lesions(images)
        self._monitor.advance(0.8)

        trial = trial_warp(images)
        if may_move_affine and _trial_is_reliable(images):
            images = replace(images, affine=affine_part(trial, images))
        return with_contrast_compared(images, trial, self._choices.contrast)

    def _within_view(self, images: Correspondence) -> Correspondence:
        fixed, moving = in_parallel(
            lambda: within_view(images.fixed, images.moving, np.linalg.inv(images.affine)),
            lambda: within_view(images.moving, images.fixed, images.affine),
        )
        return replace(images, fixed=fixed, moving=moving)

    def _with_brains(self, images: Correspondence) -> Correspondence:
        fixed, moving, to_fixed = images.fixed, images.moving, np.linalg.inv(images.affine)
        in_fixed, in_moving = _human_brains(images)
        are_heads = in_fixed is not None and in_moving is not None
        if not are_heads:
            # One may still show less than the other: the template, an animal's brain, or a cerebellum alone.
            fixed_brain, moving_brain = _within(fixed, in_fixed), _within(moving, in_moving)
            in_moving = brain_like(fixed_brain, moving_brain, images.affine) or in_moving
            in_fixed = brain_like(moving_brain, fixed_brain, to_fixed) or in_fixed

        for decisions, brain in ((self._fixed, in_fixed), (self._moving, in_moving)):
            if brain is not None:
                decisions["brain_ml"] = int(np.count_nonzero(brain.mask.values)) * brain.mask.grid.voxel_volume / 1000
        if in_fixed is not None and in_fixed.from_template is not None:
            self._template_to_fixed = in_fixed.from_template
        elif in_moving is not None and in_moving.from_template is not None:
            self._template_to_fixed = to_fixed @ in_moving.from_template
        if in_fixed is None and in_moving is None:
            return images
        skulls: Skulls = "both" if are_heads else "one"
        return replace(images, fixed=_within(fixed, in_fixed), moving=_within(moving, in_moving), skulls=skulls)

    def _without_bias(self, images: Correspondence) -> Correspondence:
        fixed, moving = in_parallel(lambda: without_bias(images.fixed), lambda: without_bias(images.moving))
        self._fixed["bias_ratio"], self._moving["bias_ratio"] = fixed.ratio, moving.ratio
        return replace(images, fixed=fixed.image, moving=moving.image)

    def _with_equal_detail(self, images: Correspondence) -> Correspondence:
        zoom = zoom_of(images.affine)
        fixed_mm, moving_mm = in_parallel(lambda: blur_sigma_mm(images.fixed), lambda: blur_sigma_mm(images.moving))
        if self._choices.blur_mm is None:
            fixed_blur_mm = blur_to_match_mm(fixed_mm, moving_mm / zoom, images.fixed.radius_mm)
            moving_blur_mm = blur_to_match_mm(moving_mm, fixed_mm * zoom, images.moving.radius_mm)
        else:
            fixed_blur_mm, moving_blur_mm = self._choices.blur_mm
        self._fixed["blur_mm"], self._moving["blur_mm"] = fixed_blur_mm, moving_blur_mm
        return replace(
            images,
            fixed=blurred(images.fixed, fixed_blur_mm),
            moving=blurred(images.moving, moving_blur_mm),
            resolution_mm=max(fixed_mm, moving_mm / zoom),
            detail_gap_mm=math.sqrt(abs(fixed_mm**2 - (moving_mm / zoom) ** 2)),
        )

    def _without_lesions(self, images: Correspondence) -> Correspondence:
        in_fixed = in_moving = None
        if self._choices.find_lesions and images.pair.dimension == 3:
            in_fixed, in_moving = find_lesions(images.fixed, images.moving, images.affine, self._template_to_fixed)
        self._fixed["lesions"], self._moving["lesions"] = described(in_fixed), described(in_moving)
        return replace(images, fixed=excluding(images.fixed, in_fixed), moving=excluding(images.moving, in_moving))


def _human_brains(images: Correspondence) -> tuple[Brain | None, Brain | None]:
    fixed, moving = images.fixed, images.moving
    if TEMPLATE in (fixed.name, moving.name):  # the pose is the template's already
        return None, None
    in_fixed = brain_in_human_head(fixed)
    if in_fixed is None or in_fixed.from_template is None:
        return in_fixed, brain_in_human_head(moving)
    return in_fixed, brain_in_human_head(moving, images.affine @ in_fixed.from_template)


def _trial_is_reliable(images: Correspondence) -> bool:
    """Beside one skull the coarse trial cannot see the outline, and without gyri it sees little else."""
    return images.skulls != "one" and not lacks_gyri(images.resolution_mm, images.fixed.radius_mm)


def _within(image: PreparedImage, brain: Brain | None) -> PreparedImage:
    return image if brain is None else image.changed(foreground=brain.mask)
