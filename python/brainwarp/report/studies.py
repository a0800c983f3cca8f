"""The page that lists a study's subjects, and the report of a comparison of groups."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any
from urllib.parse import quote

import numpy as np

from .._support.geometry import Array, Volume
from .markup import facts, figure, page, paragraph, table
from .painting import Picture, greys, overlaid, planes_of, ramp, side_by_side

THUMBNAIL = "thumbnail.jpg"

_CYAN_TO_YELLOW = (0.3, 1, 1), (0, 0.35, 1), (0.5, 0.15, 0.5), (1, 0.15, 0), (1, 1, 0.2)
_MOST_CLUSTERS, _MOST_PICTURES = 50, 3


def _entry(row: Mapping[str, Any]) -> str:
    scores = ", ".join(f"{key} {row[key]:.2f}" for key in ("edges", "correlation") if row.get(key) is not None)
    text = f"<div><b>{escape(row['subject'])}</b><br>{row['status'].capitalize()}. {escape(row['reasons'])}<br>{scores}"
    folder = quote(row["folder"])
    link = f'<a href="{folder}/report.html"><img alt="Report" loading="lazy" src="{folder}/{THUMBNAIL}"></a>'
    return f'<article class="{row["status"]}">{link * bool(folder)}{text}</div></article>'


def index(title: str, rows: Sequence[Mapping[str, Any]], pictures: Iterable[Picture] = ()) -> str:
    counts = ", ".join(f"{count} {status}" for status, count in Counter(row["status"] for row in rows).items())
    legend = f"{counts}. The worst come first. Red lines are the fixed image's edges, on the registered scan."
    return page(title, [f"<h1>{escape(title)}</h1>", *map(figure, pictures), paragraph(legend), *map(_entry, rows)])


def portrait(title: str, caption: str, image: Volume, foreground: Volume) -> Picture:
    return Picture(title, caption, side_by_side(greys([image.at(plane) for plane in planes_of(foreground)[0]])))


def _overlay(title: str, caption: str, anatomy: Volume, mask: Volume, t: Volume, through: Array | None) -> Picture:
    planes, _ = planes_of(mask, through)
    shown = [t.at(plane, order=0) / max(np.abs(t.values).max(), 1e-9) for plane in planes]
    under = greys([anatomy.at(plane) for plane in planes])
    colours = [
        overlaid(grey, ramp(np.sign(v) * (1 + np.abs(v)) / 2, _CYAN_TO_YELLOW), 0.9 * (v != 0))
        for grey, v in zip(under, shown, strict=True)
    ]
    return Picture(title, caption, side_by_side(colours))


def comparison(
    groups: Sequence[str],
    details: Iterable[tuple[str, str]],
    warnings: Iterable[str],
    clusters: tuple[Sequence[str], Sequence[Sequence[str]]],
    peaks: Sequence[Array],
    maps: tuple[Volume, Volume, Volume],
) -> str:
    """`clusters` is a header and its rows, and `maps` the template, the mask and the thresholded t-map."""
    title, (header, rows) = f"Grey matter: {groups[0]} against {groups[1]}", clusters
    caption = f"Red to yellow: more in {groups[0]}. Blue to cyan: more in {groups[1]}."
    pictures = [_overlay(f"Cluster {k}", caption, *maps, peak) for k, peak in enumerate(peaks[:_MOST_PICTURES], 1)]
    return page(
        title,
        [
            paragraph(f"Clusters that survive the correction: {len(rows) or 'none'}.", "verdict good"),
            f"<h1>{escape(title)}</h1>",
            *(paragraph(warning, "warning") for warning in warnings),
            facts(details),
            '<p><a href="index.html">Check each subject\'s registration.</a></p>',
            *map(figure, pictures or [_overlay("The template", "No voxel survives.", *maps, None)]),
            table(header, rows[:_MOST_CLUSTERS]) * bool(rows),
            paragraph("clusters.tsv has the rest.") * (len(rows) > _MOST_CLUSTERS),
        ],
    )
