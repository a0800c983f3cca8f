"""The parts of a brain that a map leaves out of place. A further warp is fitted on top of it, and gives two signs:

1. It makes a region agree far better. This is the clearer sign between scans of one contrast.
2. It straightens a bend of the map. A stiff map bends only where the images pull on it, so a further warp goes on the
   same way. If it goes back, the images never asked for that bend. This shows even where they agree poorly.

Each is weighed against the rest of the brain, so a smooth map between two people, which is a little off everywhere,
has no misfit.
"""

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Volume, apply_affine, fitted_affine
from .._support.summary import Misfit
from ..correspondence.images import Correspondence
from ..preparation.image import ADULT_RADIUS_MM
from ..transform.transform import Transform
from .further_warp import FurtherWarp, fit_further_warp

# The limits trade false alarms against misfits that pass. Lengths are in the mm of an adult, and scale with the brain.
_LEAST_OFFSET_MM = 1.75  # a shorter move is a refinement, and no fault
_MOST_USUAL_GAIN = 0.075  # a map that leaves more to gain everywhere is smooth by design
_FEWEST_VOXELS = 8  # of the further warp's grid; a speck at an outline gains by chance, and a real misfit has hundreds
_MOST_MISFITS = 5

# The gain in squared local correlation that marks a misfit.
_LEAST_GAIN = 0.085
_TIMES_USUAL_GAIN = 5  # on top of that
_SOUND_AGREEMENT = 0.4  # images that agree less have more edges that are another tissue's, and gain by those
_GAIN_PER_LACKING_AGREEMENT = 0.3

# A bend is what a Gaussian takes out of the map.
_BEND_SIGMA_MM = 24
_MOST_USUAL_BEND_MM = (
    2.3  # a map that bends more follows single gyri, and the further warp is too coarse to judge those
)
_LEAST_BEND_MM = 2.2
_TIMES_USUAL_BEND = 0.4  # on top of that
_STRAIGHTENING_SIGMA_MM = 5
_STRAIGHTENING_MM = 1.6  # times the usual bend and a millimetre; the least product of a bend and the move against it


def find_misfits(images: Correspondence, transform: Transform, zoom: float) -> list[Misfit]:
    """Where a map from fixed to moving points, which scales lengths by about `zoom`, is clearly off. Worst first.

    A slice has none, as its regions hold so few pixels that they gain by chance.
    """
    further = fit_further_warp(images, transform, zoom) if transform.dimension == 3 else None
    if further is None or np.median(further.gain) > _MOST_USUAL_GAIN:
        return []
    scale = images.fixed.radius_mm / ADULT_RADIUS_MM
    points = further.shared.points()
    moves_mm = np.linalg.norm(further.moves_mm, axis=1)
    offsets_mm = np.maximum(moves_mm * _gains_clearly(further), _straightened_bends_mm(further, transform, scale))

    pieces, count = ndimage.label(_on_grid(offsets_mm > _LEAST_OFFSET_MM * scale, further.shared).values)
    piece_of_point = pieces[further.shared.values]
    regions = [piece_of_point == piece for piece in range(1, count + 1)]
    regions = [region for region in regions if np.count_nonzero(region) >= _FEWEST_VOXELS]
    regions.sort(key=lambda region: -offsets_mm[region].sum())
    return [
        Misfit(
            centre_lps=np.average(points[region], axis=0, weights=offsets_mm[region]).tolist(),
            offset_mm=float(offsets_mm[region].max()),
        )
        for region in regions[:_MOST_MISFITS]
    ]


def _gains_clearly(further: FurtherWarp) -> Array:
    """For each shared voxel, whether it gains more than any would under a right map of these two images."""
    usual_gain = max(float(np.median(further.gain)), 0)
    lacking_agreement = max(_SOUND_AGREEMENT - float(np.median(further.agreement)), 0)
    limit = _LEAST_GAIN + _TIMES_USUAL_GAIN * usual_gain + _GAIN_PER_LACKING_AGREEMENT * lacking_agreement
    return further.gain > limit


def _straightened_bends_mm(further: FurtherWarp, transform: Transform, scale: float) -> Array:
    """For each shared voxel, the height of the map's bend if the further warp clearly works against it, and else 0."""
    points = further.shared.points()
    mapped = transform(points)
    warp = (apply_affine(np.linalg.pinv(fitted_affine(points, mapped)), mapped) - points) / scale
    bends = warp - _local_means(warp, further.shared, _BEND_SIGMA_MM * scale)
    heights = np.linalg.norm(bends, axis=1)
    usual_height = float(np.median(heights))
    if usual_height > _MOST_USUAL_BEND_MM:
        return np.zeros(len(points))

    against_bend = -(bends * further.moves_mm / scale).sum(axis=1, keepdims=True)
    straightening = _local_means(against_bend, further.shared, _STRAIGHTENING_SIGMA_MM * scale)[:, 0]
    is_high = heights > _LEAST_BEND_MM + _TIMES_USUAL_BEND * usual_height
    is_straightened = straightening > _STRAIGHTENING_MM * (usual_height + 1)
    return np.where(is_high & is_straightened, heights * scale, 0)


def _local_means(rows: Array, mask: Volume, sigma_mm: float) -> Array:
    """Gaussian means of each column, from a row for each voxel of the mask."""

    def local_sums(values: Array) -> Array:
        return np.asarray(_on_grid(values, mask).smoothed(mask.grid, sigma_mm).values[mask.values])

    weights = local_sums(np.ones(len(rows)))
    return np.stack([local_sums(column) / weights for column in rows.T], axis=1)


def _on_grid(values: Array, mask: Volume) -> Volume:
    """From a value for each voxel of the mask. It is 0 elsewhere."""
    volume = np.zeros(mask.grid.shape, np.float32)
    volume[mask.values] = values
    return Volume(volume, mask.grid)
