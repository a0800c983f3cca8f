"""`landmarks`: thin-plate splines through corresponding points, made to be each other's inverses.

After Johnson and Christensen (2002), sections 2.2 and 2.3. Each of the three variants goes one step further:

1. `unidirectional` (their UL-TPS) fits one spline each way (equation 3). They agree only at the landmarks.
2. `averaged` (AUL-TPS) replaces each field by its mean with the inverse of the other. They drift off the landmarks.
3. `consistent` (CL-TPS; equation 4 and figure 3) repeats that, and each time adds the spline that takes back the
   landmarks' errors.

Where we depart from the paper:

- It takes images that are aligned already. We first rotate, shift and zoom one set of landmarks onto the other.
- It takes small steps. Ours are full, so five rounds suffice, and the last correction is by narrow bumps.
- Its boundaries are periodic. Ours are open unless that is asked for.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ..._support.checks import require_among, require_between, require_whole
from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume, apply_affine, homogeneous
from ..._support.monitor import Monitor
from ...correspondence.choices import Need
from ...correspondence.images import Correspondence
from ...preparation.pair import Pair
from ...transform.landmark_pairs import LandmarkPairs, listed
from ...transform.maps import Maps
from ...transform.transform import Transform, jacobian_determinants
from ..base import Method
from .field_pairs import FieldPair
from .splines import Splines, correct_nearby

# The fields' margin, as a share of the side of the box about both images and the landmarks.
_LEAST_MARGIN = 0.06
_MOST_FURTHER_MARGIN = 0.25  # for corners that the splines take out of that box

# The fields' nodes. The defaults are by dimension, and trade time and memory against the inverse's accuracy.
_DEFAULT_NODES = {2: 640**2, 3: 140**3}
_DEFAULT_MOST_NODES_PER_VOXEL = {2: 4, 3: 1}  # along each axis
_MOST_NODES = 400**3
_ROUNDING_SLACK = 1e-9

# The search for folds.
_PROBES = 200_000  # in all
_FEWEST_PROBES_PER_LANDMARK = 50
_WIDEST_CLOUD = 1 / 8  # of the landmarks' extent
_MOST_TRACED_PROBES = 2000  # of those that find a fold, for naming the landmarks


@dataclass(frozen=True)
class Landmarks(Method):
    """Settings of `landmarks`: a warp from corresponding points alone.

    The images give only the grids, and may be blank. The method is that of Johnson and Christensen (2002).

    Raises:
        InputError: If a setting is outside its range.

    Example:
        >>> approximate = bw.Landmarks(smoothness=1)
        >>> points = {"fixed_landmarks": "fixed.fcsv", "moving_landmarks": "moving.fcsv"}
        >>> result = bw.register("fixed.nii.gz", "moving.nii.gz", approximate, **points)  # doctest: +SKIP
    """

    variant: Literal["consistent", "averaged", "unidirectional"] = "consistent"
    """`unidirectional` fits one spline each way, and they are not each other's inverses. `averaged` makes them nearly
    so, but drifts off the landmarks. `consistent` gives inverses that meet the landmarks."""
    boundary: Literal["open", "periodic"] = "open"
    """Whether the splines go on without end, or repeat beyond the fixed image as in the paper."""
    smoothness: float = 0.0
    """How far the splines may miss the landmarks in order to bend less, from 0 to 1e6. With 0 they meet them exactly.
    For landmarks with errors, 1 is a good start."""
    iterations: int = 5
    """The rounds of the consistent variant, from 1 to 1000. More bring the maps closer to being inverses."""
    spacing_mm: float | None = None
    """The spacing of the exported fields, in mm; above 0. By default as fine as about 3 million nodes allow, or 0.4
    million in 2-D. Over 64 million are refused."""

    _landmarks: ClassVar[Literal["needed"]] = "needed"
    _need: ClassVar[Need] = "nothing"
    _revision: ClassVar[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_among("variant", self.variant, ("consistent", "averaged", "unidirectional"))
        require_among("boundary", self.boundary, ("open", "periodic"))
        require_between("smoothness", self.smoothness, low=0, high=1e6)
        require_whole("iterations", self.iterations, low=1, high=1000)
        if self.spacing_mm is not None:
            require_between("spacing_mm", self.spacing_mm, low=1e-9)

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        assert pair.landmarks is not None
        pair.landmarks.require_spread()
        return _procrustes(pair.landmarks.fixed, pair.landmarks.moving, with_zoom=self.boundary == "open")

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        pair = images.pair
        assert pair.landmarks is not None
        splines = Splines(self.smoothness, period=pair.fixed.extent if self.boundary == "periodic" else None)

        # Both splines are fitted in the fixed space, into which the pose brings the moving landmarks.
        fixed = pair.landmarks.fixed
        moving = apply_affine(np.linalg.inv(images.affine), pair.landmarks.moving)

        with monitor.stage("warp"):
            first, last = _field_bounds(images, splines, fixed, moving)
            grid = self._field_grid(pair.fixed.extent, first, last)
            fields = FieldPair(forward=splines.field(fixed, moving, grid), reverse=splines.field(moving, fixed, grid))

            rounds = {"unidirectional": 0, "averaged": 1, "consistent": self.iterations}[self.variant]
            for round_number in range(1, rounds + 1):
                fields = fields.averaged()
                if self.variant == "consistent" and self.smoothness == 0:
                    is_last_of_several = rounds > 1 and round_number == rounds
                    correct = correct_nearby if is_last_of_several else splines.correct
                    correct(fields.forward, fixed, moving)
                    correct(fields.reverse, moving, fixed)
                monitor.advance(round_number / rounds)
            maps = fields.maps(to_fixed=None, to_moving=images.affine)

        if maps.jacobian_bound is not None and maps.jacobian_bound <= 0:
            _warn_of_folds(fields.forward, pair.landmarks, monitor)
        return maps

    def _field_grid(self, native: Grid, first: Array, last: Array) -> Grid:
        """The fields' nodes, between those indices of the fixed image's grid."""
        dimension = native.dimension
        volume = np.prod((last - first) * native.spacing)
        spacing_mm = self.spacing_mm
        if spacing_mm is None:
            affordable_mm = (volume / _DEFAULT_NODES[dimension]) ** (1 / dimension)
            spacing_mm = max(affordable_mm, native.spacing.min() / _DEFAULT_MOST_NODES_PER_VOXEL[dimension])
        nodes = volume / spacing_mm**dimension
        if nodes > _MOST_NODES:
            raise InputError(f"spacing_mm is {spacing_mm:g}, which needs {nodes:.2g} nodes. Raise it.")

        # A step under a voxel becomes a whole fraction of one, so that the voxels are among the nodes.
        step = spacing_mm / native.spacing
        fine = step < 1
        step[fine] = 1 / np.floor(1 / step[fine] + _ROUNDING_SLACK)
        return native.part(start=first, size=np.ceil((last - first) / step) + 1, step=step)


def _procrustes(fixed: Array, moving: Array, *, with_zoom: bool) -> Array:
    """The best rotation and shift from fixed to moving points, and a zoom that is inverted when they are swapped."""
    fixed_centre = fixed.mean(axis=0)
    moving_centre = moving.mean(axis=0)
    fixed_offsets = fixed - fixed_centre
    moving_offsets = moving - moving_centre

    left, _, right = np.linalg.svd(moving_offsets.T @ fixed_offsets)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))  # never a mirror image
    matrix = left @ right
    if with_zoom:
        matrix *= np.linalg.norm(moving_offsets) / np.linalg.norm(fixed_offsets)
    return homogeneous(matrix, moving_centre - matrix @ fixed_centre)


def _field_bounds(images: Correspondence, splines: Splines, fixed: Array, moving: Array) -> tuple[Array, Array]:
    """The first and last index, on the fixed image's grid, of the box that the fields cover.

    It holds both images, both sets of landmarks, and the places that the splines take the images' corners to.
    """
    native = images.pair.fixed.extent
    fixed_corners = native.corners()
    moving_corners = apply_affine(np.linalg.inv(images.affine), images.pair.moving.extent.corners())
    held = native.indices(np.vstack([fixed_corners, moving_corners, fixed, moving]))
    first = held.min(axis=0)
    last = held.max(axis=0)
    sides = last - first

    forward = splines.through(fixed, moving)
    reverse = splines.through(moving, fixed)
    warped_corners = [forward.TransformPoint(corner) for corner in fixed_corners.tolist()]
    warped_corners += [reverse.TransformPoint(corner) for corner in moving_corners.tolist()]
    reached = native.indices(warped_corners)
    overshoot = np.maximum(first - reached.min(axis=0), reached.max(axis=0) - last)

    margin = np.clip(overshoot / sides, 0, _MOST_FURTHER_MARGIN) + _LEAST_MARGIN
    return np.floor(first - margin * sides), last + margin * sides


def _warn_of_folds(field: Volume, landmarks: LandmarkPairs, monitor: Monitor) -> None:
    """A fold lies near the landmarks that force it, so it is sought in a cloud of probes about each."""
    dimension = field.grid.dimension
    spacing_mm = float(field.grid.spacing.min())
    count = max(_PROBES // len(landmarks.fixed), _FEWEST_PROBES_PER_LANDMARK)
    extent_mm = np.ptp(landmarks.fixed, axis=0).max()
    scales_mm = np.geomspace(spacing_mm / 2, _WIDEST_CLOUD * extent_mm, count)
    cloud = np.random.default_rng(0).normal(size=(count, dimension)) * scales_mm[:, None]

    probes = (landmarks.fixed[:, None] + cloud).reshape(-1, dimension)
    folded = probes[jacobian_determinants(Transform([field]), probes, spacing_mm / 4) <= 0]
    if len(folded) == 0:
        return

    nearest = [np.linalg.norm(landmarks.fixed - probe, axis=1).argmin() for probe in folded[:_MOST_TRACED_PROBES]]
    names = [landmarks.names[index] for index in np.unique(nearest)]
    monitor.warnings.append(
        f"The warp folds near the landmarks {listed(names)}. "
        "Check them, or make the landmarks approximate with smoothness=1."
    )
