"""report.html: one page with no outside links, for judging a registration by eye."""

from base64 import b64encode
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from ..geometry import Volume
from ..transform import Transform
from .figures import draw


def _number(value: float | None, digits: int = 3) -> str:
    return "none" if value is None else f"{value:.{digits}f}"


def _rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    scores, jacobian, errors = summary["scores"], summary["jacobian"], summary["inverse_error_mm"]
    settings = ", ".join(f"{name} {value}" for name, value in summary["settings"].items() if value not in (None, []))
    return [
        ("Method", summary["method"] + (f" ({settings})" if settings else "")),
        (
            "Correlation, before and after",
            f"{_number(scores['correlation_before'])} and {_number(scores['correlation_after'])}",
        ),
        ("Fixed foreground seen in the moving image", f"{100 * scores['overlap']:.0f} %"),
        (
            "Jacobian determinant",
            f"{jacobian['min']:.2f} to {jacobian['max']:.2f}; SD of its log {jacobian['sd_log']:.2f}",
        ),
        ("Folded", f"{jacobian['folded_percent']:.3g} %"),
        (
            "Mean inverse error, from fixed and from moving",
            " and ".join(f"{e['mean']:.3f} mm" for e in errors.values()),
        ),
        ("Seconds", ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in summary["seconds"].items())),
    ]


def render(
    summary: dict[str, Any],
    transform: Transform,
    fixed: Volume,
    foreground: Volume,
    moving: Volume,
    moving_foreground: Volume,
) -> str:
    figures = "\n".join(
        f'<figure><figcaption><b>{title}.</b> {caption}</figcaption><img alt="{title}" '
        f'src="data:image/jpeg;base64,{b64encode(picture).decode()}"></figure>'
        for title, caption, picture in draw(transform, fixed, foreground, moving, moving_foreground)
    )
    return Template(files(__name__).joinpath("page.html").read_text("utf-8")).substitute(
        grade=summary["verdict"]["grade"],
        verdict=escape(" ".join([f"{summary['verdict']['grade'].capitalize()}.", *summary["verdict"]["reasons"]])),
        fixed=escape(summary["fixed"]["name"]),
        moving=escape(summary["moving"]["name"]),
        warnings="".join(f'<p class="warning">{escape(warning)}</p>' for warning in summary["warnings"]),
        rows="\n".join(f"<tr><th>{name}</th><td>{escape(value)}</td></tr>" for name, value in _rows(summary)),
        figures=figures,
        version=escape(summary["brainwarp_version"]),
    )
