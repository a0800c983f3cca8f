"""The parts of a web page. Each takes plain text, escapes it, and gives HTML."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template

from .. import __version__
from .painting import Picture, jpeg


def page(title: str, parts: Iterable[str]) -> str:
    """A whole document, around parts that are HTML already."""
    frame = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
    return frame.substitute(title=escape(title), body="\n".join(parts), version=__version__)


def heading(text: str) -> str:
    return _element("h1", text)


def paragraph(text: str, css_class: str = "") -> str:
    return f'<p class="{css_class}">{escape(text)}</p>'


def facts(values: Mapping[str, str]) -> str:
    """A table with a row for each name and its value."""
    rows = [_element("th", name) + _element("td", value) for name, value in values.items()]
    return _table_of(rows)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return _table_of([_cells("th", header), *(_cells("td", row) for row in rows)])


def figure(picture: Picture) -> str:
    """The picture is embedded, so that the page is one file."""
    title = escape(picture.title)
    encoded = b64encode(jpeg(picture.image)).decode()
    return (
        f"<figure><figcaption><b>{title}.</b> {escape(picture.caption)}</figcaption>"
        f'<img alt="{title}" src="data:image/jpeg;base64,{encoded}"></figure>'
    )


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(_element(tag, text) for text in texts)


def _table_of(rows: Iterable[str]) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table>{body}</table>"
