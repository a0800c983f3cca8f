"""What the two radial-basis methods share: the cost of one level, and the export of the finished warp."""

from typing import Literal

import numpy as np

from ... import itk
from ..._support.geometry import Grid
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...itk import bridge
from ...itk.protocols import CompactRBFTransform, Metric, Optimizer, Regularizer
from ...transform.export import basis_maps
from ...transform.maps import Maps
from ..sampling import interpolated
from .lattice import RIM

# Of the samples' spacing. Finer, as interpolation blurs further; and no round share, at which a rounding error would
# give the two images different grids.
_LEVEL_SPACING = 0.93

_FEWEST_NODES_PER_RADIUS = 24  # of the exported field, however wide the functions are


class LevelCost:
    """The images' dissimilarity at one level's samples, plus `smoothness` times the warp's membrane energy.

    Attributes:
        similarity: The first term alone, which falls as the images come to match.
    """

    def __init__(
        self,
        images: Correspondence,
        samples: Grid,
        warp: CompactRBFTransform,
        *,
        metric: Literal["CorrelationRatioMetric", "NormalizedMutualInformationMetric"],
        bins: int,
        smoothness: float,
    ) -> None:
        self._spacing_mm = float(samples.spacing.mean())
        level_mm = _LEVEL_SPACING * self._spacing_mm
        region = images.fixed_region(samples)
        moving, moving_mask = images.moving_level(level_mm)
        self.similarity: Metric = bridge.metric_of(
            getattr(itk, metric),
            interpolated(images.fixed.level(level_mm), samples),
            moving,
            FixedImageMask=bridge.mask_of(region),
            MovingImageMask=bridge.mask_of(moving_mask),
            MovingTransform=bridge.affine_after(warp, images.affine),
            NumberOfHistogramBins=bins,
        )
        self._membrane: Regularizer = itk.MembraneEnergyRegularizer[itk.D, samples.dimension].New()
        # The metric is a mean over the region, and the energy over the grid; this weighs them volume for volume.
        self._membrane_weight = float(smoothness * np.prod(samples.size) / np.count_nonzero(region.values))

    def minimise(self, optimizer: Optimizer, monitor: Monitor, *, bases: int, done: float) -> None:
        """Fits the functions that were last added to the warp, and records the cost before and after each sweep.

        Args:
            optimizer: A `LocalBasisOptimizer`.
            monitor: Takes the progress and the record.
            bases: How many functions were added, for the record.
            done: The share of the stage that lies behind, for the progress.
        """
        costs: list[float] = []

        def note_cost() -> None:
            costs.append(optimizer.GetCurrentMetricValue())

        optimizer.AddObserver(itk.StartEvent(), note_cost)
        optimizer.AddObserver(itk.IterationEvent(), note_cost)
        optimizer.AddObserver(itk.ProgressEvent(), lambda: monitor.advance(done))

        self.similarity.AddRegularizer(self._membrane, self._membrane_weight)
        optimizer.SetMetric(self.similarity)
        bridge.run(optimizer)
        self.similarity.RemoveAllRegularizers()
        monitor.record(self._spacing_mm, costs, bases=bases)


def sampled_maps(warp: CompactRBFTransform, images: Correspondence, monitor: Monitor, *, spacing_mm: float) -> Maps:
    """The warp and its inverse as displacement fields of about that spacing, each joined with the affine map."""
    fixed = images.fixed
    coarsest_mm = fixed.radius_mm / _FEWEST_NODES_PER_RADIUS
    spacing_mm = float(np.clip(spacing_mm, fixed.finest_mm, coarsest_mm))
    box = fixed.box(margin_mm=RIM * fixed.radius_mm)
    return basis_maps(warp, box, spacing_mm, images.affine, monitor)
