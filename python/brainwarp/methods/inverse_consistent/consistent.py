"""`consistent`: Johnson and Christensen's forward and reverse maps, fitted together as Fourier series."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ... import itk
from ..._support.checks import require_between, require_numbers, require_whole
from ..._support.geometry import Array, Grid, Volume, apply_affine, zoom_of
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence, same_contrast
from ...correspondence.outline import stripped_alike
from ...itk import bridge
from ...pose.halfway import Halfway, symmetric_affine
from ...preparation.image import PreparedImage
from ...preparation.pair import Pair
from ...transform.export import rendered, taper
from ...transform.maps import Maps
from ...transform.resampling import warp_volume
from ...transform.transform import Transform
from ..base import Method
from .field_pairs import FieldPair


@dataclass(frozen=True)
class Consistent(Method):
    """Two maps that are each other's inverses, for images of one contrast. Swapping the images swaps the maps."""

    harmonics: tuple[int, ...] = (3, 5, 8, 12, 16)
    """The highest of each level."""
    iterations: int = 20
    """At each level."""
    smoothness: float = 1.0
    """Multiplies the bending energy."""
    consistency: float = 1.0
    """Multiplies the inverse-consistency penalty."""

    _landmarks: ClassVar[Literal["optional"]] = "optional"

    def __post_init__(self) -> None:
        object.__setattr__(self, "harmonics", require_numbers("harmonics", self.harmonics, 1, 50, 1, 64, whole=True))
        require_whole("iterations", self.iterations, 0, 100_000)
        require_between("smoothness", self.smoothness, 0.001, 1e6)
        require_between("consistency", self.consistency, 0, 1e6)

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        return symmetric_affine(pair, monitor) if pair.initial is None else pair.initial

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        pair, affine = images.pair, images.affine
        if not same_contrast(images):
            monitor.warnings.append("The images seem to differ in contrast, which consistent cannot match. Try diffeo.")
        with monitor.stage("warp"):
            subjects = stripped_alike(pair, affine)
            space = Halfway.between(*subjects, affine)
            marks = None if pair.landmarks is None else (pair.landmarks.fixed, pair.landmarks.moving)
            forward, reverse = (
                _Direction(subject, out, space, None if marks is None else marks[k])
                for k, (subject, out) in enumerate(zip(subjects, (space.to_fixed, space.to_moving), strict=True))
            )
            for level, highest in enumerate(self.harmonics):
                self._fit_level(forward, reverse, space, highest, monitor, (level / len(self.harmonics)) ** 3)
        with monitor.stage("inverse"):
            spacing = max(space.side_mm / max(self.harmonics) / 10, space.finest_mm)
            grid = space.grid(min(spacing, space.side_mm / 100))
            fields = FieldPair(rendered(forward.warp, grid), rendered(reverse.warp, grid))
            for field in (fields.forward, fields.reverse):
                taper(field, round(0.8 * space.margin_mm / grid.spacing[0]))
            # A finite series cannot be another's inverse. The fields are not so bound.
            for _ in range(2 if self.consistency > 0 else 0):
                fields = fields.averaged()
            return fields.maps(space.to_fixed, space.to_moving)

    def _fit_level(
        self, forward: "_Direction", reverse: "_Direction", space: Halfway, highest: int, monitor: Monitor, done: float
    ) -> None:
        grid = space.grid(max(space.side_mm / max(5 * highest, 32 if space.dimension == 3 else 100), space.finest_mm))
        both = (forward, reverse), (reverse, forward)
        for ours, _ in both:
            ours.sample(grid, highest)
        for ours, theirs in both:
            ours.face(theirs, self)
        costs = []
        for iteration in range(self.iterations):
            if iteration < self.iterations // 4:
                for ours, theirs in both:
                    ours.meet_landmarks(theirs)
            # The filter widens through the level. The harmonics above it serve the inverse consistency.
            cutoff = highest * (0.55 + 0.2 * (iteration + 1) / self.iterations)
            costs.append(sum(ours.aim(cutoff) for ours, _ in both))
            for ours, _ in both:
                ours.step()
            monitor.advance(done)
        monitor.record(float(grid.spacing[0]), costs)


class _Direction:
    """One of the two maps of the halfway space, with the image that it starts from."""

    def __init__(self, subject: PreparedImage, out: Array, space: Halfway, landmarks: Array | None) -> None:
        self._subject, self._out, self._space = subject, out, space
        self._landmarks = None if landmarks is None else apply_affine(np.linalg.inv(out), landmarks)
        self.warp = itk.FourierDeformationTransform[itk.D, space.dimension].New()
        self.warp.SetDomainFromImage(bridge.domain_of(space.box))

    def sample(self, grid: Grid, highest: int) -> None:
        """Begins a level, with the image scaled to a mean of 1 over its foreground."""
        n, box, subject = grid.dimension, self._space.box, self._subject
        sides = np.multiply(box.size, box.spacing)
        counts = np.maximum(np.rint(highest * sides / self._space.side_mm), 1).astype(int)
        self.warp.SetNumberOfHarmonics(counts.tolist())
        frequencies = np.meshgrid(
            *(np.arange(1, 2 * h + 2) // 2 / s for h, s in zip(counts[::-1], sides[::-1], strict=True)),
            indexing="ij",
            sparse=True,
        )
        self._harmonic = np.sqrt(sum(f**2 for f in frequencies)).ravel() * self._space.side_mm
        self._velocity = np.zeros((n, len(self._harmonic)))

        spacing = zoom_of(self._out) * float(grid.spacing[0])
        level = subject.image.grid.coarsened(spacing / 2)
        smooth = subject.smoothed(level, 0.45 * spacing)
        seen = subject.usable_on(level) or Volume(np.ones(level.shape, bool), level)
        smooth.values[...] /= np.abs(smooth.values[subject.sampling_region(level, 0).values]).mean()
        self._image = warp_volume(smooth.padded(np.ceil(2 * spacing / level.spacing)), Transform([self._out]), grid)
        # Where a scan ends in background it may be taken to go on as background; where it ends in tissue, not.
        self._mask = None
        if subject.usable is not None or any(subject.foreground.values.take([0, -1], axis).any() for axis in range(n)):
            inside = warp_volume(Volume(seen.values.view(np.uint8), level), Transform([self._out]), grid, labels=True)
            self._mask = bridge.mask_of(Volume(inside.values > 0, grid))
        self._steepness = float(np.mean(np.sum(np.square(np.gradient(self._image.values, grid.spacing[0])), axis=0)))

    def face(self, other: "_Direction", settings: Consistent) -> None:
        n, grid = self._space.dimension, self._image.grid
        self._metric = bridge.metric_of(
            itk.SquaredDifferenceMetric,
            self._image,
            other._image,
            FixedImageMask=self._mask,
            MovingImageMask=other._mask,
            MovingTransform=self.warp,
        )
        self._domain = bridge.domain_of(self._space.grid(1.25 * float(grid.spacing[0])))
        penalty = itk.InverseConsistencyRegularizer[itk.D, n].New(PartnerTransform=other.warp)
        bending = itk.BendingEnergyRegularizer[itk.D, n].New()
        # Both energies are diagonal in the harmonics, so their curvatures are known, and set each harmonic's step.
        length = self._space.side_mm / 10
        data = self._steepness + other._steepness
        self._energies = (
            (penalty, settings.consistency * 0.3 * data * length**2),
            (bending, settings.smoothness * 2.5e-3),
        )
        self._stiffness = 2 * length**2 * (2 * np.pi * self._harmonic / self._space.side_mm) ** 4
        self._curvature = 3 * data + 4 * self._energies[0][1] / length**2 + self._energies[1][1] * self._stiffness

    def aim(self, cutoff: float) -> float:
        """Takes the next step's direction, and returns the intensity cost."""
        cost, downhill = self._metric.GetValueAndDerivative()
        force = np.reshape(downhill, self._velocity.shape) / (1 + (self._harmonic / cutoff) ** 8)  # Butterworth
        for energy, weight in self._energies:
            force += weight * np.reshape(energy.GetDerivative(self.warp, self._domain), force.shape)
        self._velocity = 0.7 * self._velocity + force / self._curvature
        return float(cost)

    def step(self) -> None:
        self.warp.UpdateTransformParameters(self._velocity.ravel(), 1.0)

    def meet_landmarks(self, other: "_Direction") -> None:
        """Adds the periodic thin-plate spline that takes back the landmarks' errors, as far as the series holds it."""
        if self._landmarks is None or other._landmarks is None:
            return
        points, count = self._landmarks.tolist(), len(self._harmonic)
        functions = np.array(
            [np.asarray(self.warp.ComputeJacobianWithRespectToParameters(p))[0, :count] for p in points]
        )
        errors = other._landmarks - [self.warp.TransformPoint(point) for point in points]
        spread = functions / np.maximum(self._harmonic, 1) ** 4
        kernel = spread @ functions.T
        weights = np.linalg.solve(kernel + 2e-3 * kernel[0, 0] * np.eye(len(points)), errors)
        self.warp.UpdateTransformParameters((weights.T @ spread).ravel(), 1.0)
