"""The report of a comparison of two groups."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._support.geometry import Array, Volume
from ..io.tables import shown
from .markup import facts, figure, heading, page, paragraph, table
from .painting import Picture, greys, overlaid, planes_of, ramp, side_by_side

_CYAN_TO_YELLOW = ((0.3, 1, 1), (0, 0.35, 1), (0.5, 0.15, 0.5), (1, 0.15, 0), (1, 1, 0.2))
_OVERLAY_OPACITY = 0.9

_MOST_CLUSTERS_LISTED = 50
_MOST_CLUSTERS_PICTURED = 3


@dataclass(frozen=True, eq=False)
class StatisticalMap:
    anatomy: Volume
    """The template, on which the map is drawn."""
    mask: Volume
    """The voxels that were tested."""
    t: Volume
    """Zero where it is not significant."""

    def picture(self, title: str, caption: str, through: Array | None = None) -> Picture:
        """In planes through that point, in LPS mm, or else through the middle of the mask."""
        planes, _ = planes_of(self.mask, through)
        backgrounds = greys([self.anatomy.at(plane) for plane in planes])
        largest_t = max(np.abs(self.t.values).max(), 1e-9)
        panels = []
        for plane, background in zip(planes, backgrounds, strict=True):
            relative_t = self.t.at(plane, order=0) / largest_t
            # Only the outer quarters of the ramp are used, so that the two signs never look alike.
            colours = ramp(np.sign(relative_t) * (1 + np.abs(relative_t)) / 2, _CYAN_TO_YELLOW)
            opacity = np.where(relative_t != 0, _OVERLAY_OPACITY, 0)
            panels.append(overlaid(background, colours, opacity))
        return Picture(title, caption, side_by_side(panels))


def render_comparison(
    *,
    groups: tuple[str, str],
    details: Mapping[str, str],
    warnings: Iterable[str],
    cluster_header: Sequence[str],
    cluster_rows: Sequence[Sequence[object]],
    peaks: Sequence[Array],
    statistical_map: StatisticalMap,
) -> str:
    """The HTML of the report. The clusters' rows and their peaks, in LPS mm, are to be given largest first."""
    first_group, second_group = groups
    title = f"Grey matter: {first_group} against {second_group}"
    caption = f"Red to yellow: more in {first_group}. Blue to cyan: more in {second_group}."
    pictures = [
        statistical_map.picture(f"Cluster {number}", caption, through=peak)
        for number, peak in enumerate(peaks[:_MOST_CLUSTERS_PICTURED], 1)
    ]
    if not pictures:
        pictures = [statistical_map.picture("The template", "No voxel survives.")]

    listed_rows = [[shown(cell) for cell in row] for row in cluster_rows[:_MOST_CLUSTERS_LISTED]]
    parts = [
        paragraph(f"Clusters that survive the correction: {len(cluster_rows) or 'none'}.", "verdict good"),
        heading(title),
        *(paragraph(warning, "warning") for warning in warnings),
        facts(details),
        '<p><a href="index.html">Check each subject\'s registration.</a></p>',
        *map(figure, pictures),
        table(cluster_header, listed_rows) if listed_rows else "",
        paragraph("clusters.tsv has the rest.") if len(cluster_rows) > len(listed_rows) else "",
    ]
    return page(title, parts)
