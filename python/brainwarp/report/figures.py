"""The report's pictures. Only the planes that are shown are resampled."""

from collections.abc import Callable, Iterator
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from ..geometry import Array, Volume, fitted_affine, moved
from ..transform import Transform, jacobians

_PIXELS = 300  # along the longest side of a plane
_BACKGROUND = "#111111"


def _planes(foreground: Volume) -> tuple[list[Array], float]:
    """The physical points of each plane as it is shown, rows from the top, and the size of a pixel."""
    points = foreground.points(20_000)
    margin = 0.12 * np.ptp(points, axis=0).max() + foreground.grid.spacing.max()
    low, high, centre = points.min(axis=0) - margin, points.max(axis=0) + margin, points.mean(axis=0)
    pixel = float((high - low).max() / _PIXELS)

    def plane(across: int, across_sign: int, down: int, down_sign: int, through: Array) -> Array:
        columns, rows = (np.arange(low[axis], high[axis], pixel) for axis in (across, down))
        result = np.tile(through, (len(rows), len(columns), 1))
        result[..., across], result[..., down] = columns[::across_sign], rows[::down_sign, None]
        return result

    if len(centre) == 2:
        return [plane(0, 1, 1, 1, centre)], pixel
    # The cranium is where the foreground is thickest. A little above its centre lie the ventricles, and a little
    # off the midline there is more than the fissure to see.
    width = float(np.ptp(points, axis=0).min())
    grid = foreground.grid.coarsened(width / 30)
    depth = ndimage.distance_transform_edt(np.pad(foreground.resampled(grid).values > 0.4, 1), grid.spacing[::-1])
    core = Volume(depth[1:-1, 1:-1, 1:-1] >= 0.9 * depth.max(), grid).points().mean(axis=0)
    through = core + width * np.array([0.05, 0, 0.03])
    return [plane(0, -1, 1, 1, through), plane(0, -1, 2, -1, through), plane(1, 1, 2, -1, through)], pixel


def _edges(picture: Array) -> Array:
    """Canny's edges: the strongest gradients, thinned to their ridges."""
    slopes = np.array([ndimage.gaussian_filter(picture, 1.8, order) for order in ((1, 0), (0, 1))])
    strength = np.hypot(*slopes)
    across, here = slopes / np.maximum(strength, 1e-12), np.indices(picture.shape)
    neighbours = [ndimage.map_coordinates(strength, here + sign * across, order=1) for sign in (1, -1)]
    return np.asarray((strength > np.maximum(*neighbours)) & (strength > 0.35 * np.quantile(strength, 0.99)))


def _picture(planes: list[Array], paint: Callable[[Axes, int], object]) -> bytes:
    height = max(plane.shape[0] for plane in planes)
    widths = [plane.shape[1] for plane in planes]
    figure = Figure((sum(widths) / 100, height / 100), facecolor=_BACKGROUND)
    for k, plane in enumerate(planes):
        axes = figure.add_axes((sum(widths[:k]) / sum(widths), 0, widths[k] / sum(widths), 1))
        paint(axes, k)
        axes.set(xlim=(-0.5, plane.shape[1] - 0.5), ylim=(plane.shape[0] - 0.5, -0.5), aspect=1)
        axes.set_axis_off()
    buffer = BytesIO()
    figure.savefig(buffer, format="jpeg", dpi=150, pil_kwargs={"quality": 90, "subsampling": 0})
    return buffer.getvalue()


def draw(
    transform: Transform, fixed: Volume, foreground: Volume, moving: Volume, moving_foreground: Volume
) -> Iterator[tuple[str, str, bytes]]:
    """Each picture's title, caption and JPEG."""
    planes, pixel = _planes(foreground)
    n = transform.dimension
    mapped = [transform(plane.reshape(-1, n)).reshape(plane.shape) for plane in planes]
    ours, after = [fixed.at(plane) for plane in planes], [moving.at(plane) for plane in mapped]
    apart = not moving_foreground.at(foreground.points(2000), order=0).mean() > 0.25
    shift = apart * (moving_foreground.points(20_000).mean(axis=0) - foreground.points(20_000).mean(axis=0))
    before = [moving.at(plane + shift) for plane in planes]

    def grey(axes: Axes, pictures: list[Array], k: int) -> None:
        values = np.concatenate([picture.ravel() for picture in pictures])
        low, high = np.quantile(values, [0.005, 0.995])
        axes.imshow(pictures[k], cmap="gray", vmin=min(low, 0), vmax=max(high, 1e-3), interpolation="bilinear")

    def edges(axes: Axes, k: int) -> None:
        grey(axes, after, k)
        axes.imshow(_edges(ours[k])[..., None] * [1.0, 0.25, 0.1, 0.85], interpolation="nearest")

    # The grid is laid along the affine part of the map, so that only the warp bends it.
    points = foreground.points(5000)
    straighten = fitted_affine(transform(points), points)

    def grid(axes: Axes, k: int) -> None:
        grey(axes, after, k)
        straightened = moved(straighten, mapped[k])
        for axis in np.flatnonzero(np.ptp(planes[k], axis=(0, 1)) > 0):
            lines = np.arange(planes[k][..., axis].min(), planes[k][..., axis].max(), 8 * pixel)
            axes.contour(straightened[..., axis], lines, colors="#22ddff", linewidths=0.5, linestyles="solid")

    def jacobian(axes: Axes, k: int) -> None:
        thinned = planes[k][::2, ::2]
        relative = jacobians(transform, thinned.reshape(-1, n), pixel) * np.linalg.det(straighten)
        logs = np.log2(np.clip(relative, 1e-3, None)).reshape(thinned.shape[:2])
        extent = (-0.5, planes[k].shape[1] - 0.5, planes[k].shape[0] - 0.5, -0.5)
        axes.imshow(logs, cmap="RdBu_r", vmin=-2, vmax=2, extent=extent, interpolation="bilinear")

    where = "centred, as the headers put it elsewhere" if apart else "where the headers put it"
    for title, caption, paint in (
        ("Fixed", "The image that stays.", lambda axes, k: grey(axes, ours, k)),
        ("Before", f"The moving image, {where}.", lambda axes, k: grey(axes, before, k)),
        ("After", "The moving image, registered.", lambda axes, k: grey(axes, after, k)),
        ("Edges", "Those of the fixed image, on the registered one.", edges),
        ("Warped grid", "A square grid, as the warp beyond the affine map bends it.", grid),
        (
            "Jacobian",
            "Moving volume over fixed, beyond the affine map: from a quarter (blue) to four times (red).",
            jacobian,
        ),
    ):
        yield title, caption, _picture(planes, paint)
