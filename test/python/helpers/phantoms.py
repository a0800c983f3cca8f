"""Problems with a known answer, made with SimpleITK, NumPy and SciPy alone."""

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

TEMPLATES = "/usr/share/mricron/templates"  # Debian's mricron-data


def centre(image):
    return np.array(image.TransformContinuousIndexToPhysicalPoint([(n - 1) / 2 for n in image.GetSize()]))


def grid_about(middle, extent_mm, spacing, direction):
    size = np.ceil(np.divide(extent_mm, spacing)).astype(int)
    grid = sitk.Image(size.tolist(), sitk.sitkFloat32)
    grid.SetSpacing(np.asarray(spacing, float).tolist())
    grid.SetDirection(direction.ravel().tolist())
    grid.SetOrigin((middle - direction @ ((size - 1) / 2 * spacing)).tolist())
    return grid


def pulled(image, transform, grid=None):
    return sitk.Resample(sitk.Cast(image, sitk.sitkFloat32), image if grid is None else grid, transform)


def shrunk(image, spacing_mm):
    extent = np.multiply(image.GetSize(), image.GetSpacing()) + 24
    grid = grid_about(centre(image), extent, np.full(3, spacing_mm), np.eye(3))
    return pulled(sitk.SmoothingRecursiveGaussian(image, 0.3 * spacing_mm), sitk.Transform(), grid)


def turn(dimension, seed, largest_degrees):
    angles = np.random.default_rng(seed).uniform(-largest_degrees, largest_degrees, 3)
    return Rotation.from_rotvec(angles * ([0, 0, 1] if dimension == 2 else 1), degrees=True).as_matrix()[
        :dimension, :dimension
    ]


def oblique(image, seed, handedness):
    """The same anatomy on a tilted, anisotropic grid."""
    n = image.GetDimension()
    direction = turn(n, seed, 15) * [handedness, 1, 1][:n]
    spacing = np.multiply(image.GetSpacing(), [0.9, 1.0, 1.2][-n:])
    grid = grid_about(centre(image), np.multiply(image.GetSize(), image.GetSpacing()), spacing, direction)
    return pulled(image, sitk.Transform(n, sitk.sitkIdentity), grid)


def random_affine(image, seed, degrees=10, shift_mm=8, zoom=0.05):
    n, random = image.GetDimension(), np.random.default_rng(seed)
    matrix = turn(n, seed, degrees) @ (np.eye(n) + np.triu(random.uniform(-zoom, zoom, (n, n))))
    return sitk.AffineTransform(
        matrix.ravel().tolist(), random.uniform(-shift_mm, shift_mm, n).tolist(), centre(image).tolist()
    )


def random_warp(image, seed, largest_mm, sigma_mm):
    n, shape = image.GetDimension(), image.GetSize()[::-1]
    noise = np.random.default_rng(seed).normal(size=(*shape, n))
    field = ndimage.gaussian_filter(noise, [*(sigma_mm / np.array(image.GetSpacing()[::-1])), 0], mode="wrap")
    vectors = sitk.GetImageFromArray(field * largest_mm / np.linalg.norm(field, axis=-1).max(), isVector=True)
    vectors.CopyInformation(image)
    return sitk.DisplacementFieldTransform(vectors)


def reposed(image, seed):
    """The head turned at random and moved far, on a new axis-aligned grid; and the map from old points to new."""
    n, random = image.GetDimension(), np.random.default_rng(seed)
    matrix = turn(2, seed, 180) if n == 2 else Rotation.from_quat(random.normal(size=4)).as_matrix()
    shift = random.uniform(-200, 200, n)
    move = sitk.AffineTransform(matrix.ravel().tolist(), shift.tolist(), centre(image).tolist())
    extent = 1.15 * max(np.multiply(image.GetSize(), image.GetSpacing()))
    grid = grid_about(
        centre(image) + shift + random.uniform(-9, 9, n), np.full(n, extent), np.array(image.GetSpacing()), np.eye(n)
    )
    return pulled(image, move.GetInverse(), grid), move


def with_values(image, values):
    result = sitk.GetImageFromArray(values)
    result.CopyInformation(image)
    return result


def other_contrast(image):
    """Dark tissue becomes bright, as from T1 to T2, and the background stays dark."""
    values = sitk.GetArrayFromImage(image)
    return with_values(image, np.interp(values, [0, 8, 35, 80, 115, 200], [0, 0, 200, 110, 60, 90]).astype(np.float32))


def tissue_points(image, count=1000):
    values = sitk.GetArrayViewFromImage(image)
    voxels = np.random.default_rng(0).choice(np.argwhere(values > np.nanmean(values)), count)
    return np.array([image.TransformIndexToPhysicalPoint(voxel[::-1].tolist()) for voxel in voxels])


def through(transform, points):
    return np.array([tuple(transform.TransformPoint(point)) for point in np.asarray(points).tolist()])


def error_mm(found, truth, image):
    """The mean distance between two maps over the image's tissue."""
    points = tissue_points(image)
    return np.linalg.norm(through(found, points) - through(truth, points), axis=1).mean()


def determinants(transform, grid):
    """At every voxel of a grid, by central differences."""
    n = grid.GetDimension()
    geometry = grid.GetSize(), grid.GetOrigin(), grid.GetSpacing(), grid.GetDirection()
    field = sitk.GetArrayFromImage(sitk.TransformToDisplacementField(transform, sitk.sitkVectorFloat64, *geometry))
    by_index = np.stack([np.gradient(field, axis=n - 1 - axis) for axis in range(n)], axis=-1)
    return np.linalg.det(
        np.eye(n) + by_index @ np.linalg.inv(np.reshape(grid.GetDirection(), (n, n)) * grid.GetSpacing())
    )


def boxes(first):
    """Labels: a large box whose first column is given, and a small one in a corner."""
    values = np.zeros((30, 30, 40), np.uint8)
    values[5:25, 5:25, first : first + 20], values[27:, :3, :3] = 4, 9
    image = sitk.GetImageFromArray(values)
    image.SetSpacing((2, 1, 1))
    return image


def pushed(image, place, push_mm, sigma_mm=14):
    """A map that is the identity but for a Gaussian bump about that place."""
    geometry = image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection()
    points = sitk.GetArrayFromImage(sitk.PhysicalPointSource(sitk.sitkVectorFloat64, *geometry))
    bump = np.exp(-np.sum((points - place) ** 2, axis=-1, keepdims=True) / (2 * sigma_mm**2))
    field = sitk.GetImageFromArray(bump * push_mm, isVector=True)
    field.CopyInformation(image)
    return sitk.DisplacementFieldTransform(field)
