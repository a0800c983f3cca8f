"""The parts of a page. Each takes plain text, and escapes it."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template

from .. import __version__
from .painting import Picture, jpeg


def page(title: str, parts: Iterable[str]) -> str:
    """The parts are markup."""
    frame = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
    return frame.substitute(title=escape(title), body="\n".join(parts), version=__version__)


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def facts(rows: Iterable[tuple[str, str]]) -> str:
    return f"<table>{''.join(f'<tr><th>{escape(a)}</th><td>{escape(b)}</td></tr>' for a, b in rows)}</table>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return f"<table>{row('th', header)}{''.join(row('td', cells) for cells in rows)}</table>"


def figure(picture: Picture) -> str:
    title = escape(picture.title)
    return (
        f"<figure><figcaption><b>{title}.</b> {escape(picture.caption)}</figcaption>"
        f'<img alt="{title}" src="data:image/jpeg;base64,{b64encode(jpeg(picture.image)).decode()}"></figure>'
    )
