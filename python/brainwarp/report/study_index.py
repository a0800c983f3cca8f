"""The page that lists a study's subjects, each with a thumbnail that leads to their report."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from urllib.parse import quote

from .._support.geometry import Volume
from .markup import figure, heading, page, paragraph
from .painting import Picture, greys, planes_of, side_by_side

THUMBNAIL = "thumbnail.jpg"


@dataclass(frozen=True)
class Entry:
    """What the page shows of one subject."""

    name: str
    status: str
    reasons: str
    scores: Mapping[str, float | None]
    folder: str
    """Where the subject's report is, relative to the page. Empty if there is none."""


def render_index(title: str, entries: Sequence[Entry], pictures: Iterable[Picture] = ()) -> str:
    """The HTML of the page. The entries are to be given worst first."""
    statuses = Counter(entry.status for entry in entries)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
    legend = f"{counts}. The worst come first. Red lines are the fixed image's edges, on the registered scan."
    return page(title, [heading(title), *map(figure, pictures), paragraph(legend), *map(_article, entries)])


def _article(entry: Entry) -> str:
    link = ""
    if entry.folder:
        folder = quote(entry.folder)
        link = f'<a href="{folder}/report.html"><img alt="Report" loading="lazy" src="{folder}/{THUMBNAIL}"></a>'
    name = f"<b>{escape(entry.name)}</b>"
    verdict = f"{entry.status.capitalize()}. {escape(entry.reasons)}"
    scores = ", ".join(f"{score} {value:.2f}" for score, value in entry.scores.items() if value is not None)
    return f'<article class="{entry.status}">{link}<div>{name}<br>{verdict}<br>{scores}</div></article>'


def portrait(title: str, caption: str, image: Volume, foreground: Volume) -> Picture:
    """One image in grey, with nothing laid over it."""
    planes, _ = planes_of(foreground)
    panels = greys([image.at(plane) for plane in planes])
    return Picture(title, caption, side_by_side(panels))
