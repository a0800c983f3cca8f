"""A small scene for the ITK classes. It runs on either Python route; set BRAINWARP_ITK=wheel for ITK's own wrapping."""

import os

import numpy as np
from scipy import ndimage

from phantoms import turn

ON_WHEEL = os.environ.get("BRAINWARP_ITK") == "wheel"
if ON_WHEEL:
    import itk
else:
    from brainwarp import itk

OUR_TRANSFORMS = ["WendlandRBF", "WuRBF", "DCTDeformation", "FourierDeformation"]
OUR_METRICS = ["SquaredDifference", "CorrelationRatio", "LocalCorrelation", "NormalizedMutualInformation"]
REGULARIZERS = ["MembraneEnergy", "BendingEnergy", "LinearElastic", "Hyperelastic"]


def array(values):
    result = itk.OptimizerParameters[itk.D](len(values))
    for index, value in enumerate(values):
        result.SetElement(index, float(value))
    return result


def numbers(values):
    return np.array([values.GetElement(index) for index in range(values.GetSize())])


def mapped(transform, points):
    return np.array(
        [tuple(transform.TransformPoint(point)) for point in points.reshape(-1, points.shape[-1]).tolist()]
    ).reshape(points.shape)


class Scene:
    """An oblique, anisotropic, left-handed grid 64 mm wide, and a smooth random pattern to sample on it."""

    def __init__(self, n, voxels=None, scale=1.0):
        self.n = n
        self.size = np.array([voxels or {2: 64, 3: 20}[n]] * n) + [0, -4, 2][:n]
        self.extent = 64.0 * scale
        self.spacing = self.extent / self.size
        self.direction = turn(n, 3, 25) * [-1, 1, 1][:n]
        self.centre = np.array([5.0, -7.0, 3.0][:n]) * scale
        self.corner = self.centre - self.direction @ np.full(n, self.extent / 2)
        self.fractions = (np.stack(np.indices(self.size[::-1])[::-1], axis=-1) + 0.5) / self.size
        self.points = self.corner + self.fractions * self.extent @ self.direction.T
        self.central = np.linalg.norm(self.fractions - 0.5, axis=-1) < 0.3
        self.Image = itk.Image[itk.F, n]
        self.grid = self.image(np.zeros(self.size[::-1], np.float32))

    def place(self, image):
        image.SetOrigin(self.points[(0,) * self.n].tolist())
        image.SetSpacing(self.spacing.tolist())
        image.SetDirection(itk.matrix_from_array(np.ascontiguousarray(self.direction)))
        return image

    def image(self, values):
        return self.place(itk.image_from_array(np.ascontiguousarray(values)))

    def pattern(self, points):
        random = np.random.default_rng(0)
        waves = random.normal(size=(40, self.n))
        waves *= (random.uniform(0.1, 0.45 if self.n == 2 else 0.3, 40) / np.linalg.norm(waves, axis=1))[:, None]
        return self.image(
            (100 + 8 * np.cos(points @ waves.T + random.uniform(0, 7, 40)).sum(axis=-1)).astype(np.float32)
        )

    def mask(self, inside):
        mask = itk.ImageMaskSpatialObject[self.n].New(Image=self.image(inside.astype(np.uint8)))
        mask.Update()
        return mask

    def ball(self, radius):
        return self.mask(np.linalg.norm(self.fractions - 0.5, axis=-1) < radius)

    def metric(self, name, **settings):
        template = getattr(
            itk, f"{name}Metric" if name in [*OUR_METRICS, "Regularized"] else f"{name}ImageToImageMetricv4"
        )
        return template[self.Image, self.Image].New(**settings)

    def regularizer(self, name, **settings):
        return getattr(itk, f"{name}Regularizer")[itk.D, self.n].New(**settings)

    def field(self, vectors):
        image = itk.Image[itk.Vector[itk.D, self.n], self.n].New()
        image.SetRegions(self.size.tolist())
        image.Allocate()
        itk.array_view_from_image(image)[...] = vectors
        return self.place(image)

    def transform(self, name):
        """At the identity."""
        n = self.n
        if name in ("Euler", "Affine"):
            template = itk.AffineTransform[itk.D, n] if name == "Affine" else getattr(itk, f"Euler{n}DTransform")[itk.D]
            return template.New(Center=self.centre.tolist())
        if name == "BSpline":
            spline = itk.BSplineTransform[itk.D, n, 3].New()
            step = self.extent / 3
            origin = self.corner - self.direction @ np.full(n, step)
            spline.SetFixedParameters(array([*[6] * n, *origin, *[step] * n, *self.direction.ravel()]))
            return spline
        transform = getattr(itk, f"{name}Transform")[itk.D, n].New()
        if name.endswith("Field"):
            transform.SetDisplacementField(self.field(0))
        elif name.endswith("RBF"):
            transform.AddGrid(self.grid, self.extent / 4)
        else:
            transform.SetDomainFromImage(self.grid)
            (
                transform.SetNumberOfBasisFunctions([4] * n)
                if name.startswith("DCT")
                else transform.SetNumberOfHarmonics([1] * n)
            )
        return transform

    def bent(self, name, size_mm=2.0):
        """With random parameters that move points about this far."""
        transform, random = self.transform(name), np.random.default_rng(1)
        start = numbers(transform.GetParameters())
        change = random.normal(size=len(start))
        if name.endswith("Field"):
            change = ndimage.gaussian_filter(
                change.reshape(self.points.shape), [*(10 / self.spacing[::-1]), 0], mode="wrap"
            ).ravel()
        elif name in ("Euler", "Affine"):
            change[: -self.n] /= 30
        set_parameters(transform, start + 1e-3 * change)
        points = self.points[self.central][::7]
        reach = np.linalg.norm(mapped(transform, points) - points, axis=1).mean() / 1e-3
        set_parameters(transform, start + size_mm / reach * change)
        return transform


def set_parameters(transform, values):
    """By value: ITK's B-splines may keep a pointer to the array that they are given."""
    (transform.SetParametersByValue if ON_WHEEL else transform.SetParameters)(array(values))


def derivative_of(metric):
    result = itk.Array[itk.D](metric.GetNumberOfParameters())
    metric.GetDerivative(result)
    return numbers(result)


def slope_along(direction, value, transform, step):
    """Of value(), by central differences."""
    start, values = numbers(transform.GetParameters()), []
    for sign in (1, -1, 0):
        set_parameters(transform, start + sign * step * direction)
        values.append(value())
    return (values[0] - values[1]) / (2 * step)
