"""The report of one registration."""

from html import escape
from typing import Any

from .markup import facts, figure, page, paragraph
from .painting import Picture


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


def render(summary: dict[str, Any], pictures: list[Picture]) -> str:
    fixed, moving, grade = summary["fixed"]["name"], summary["moving"]["name"], summary["verdict"]["grade"]
    return page(
        f"{moving} to {fixed}",
        [
            paragraph(" ".join([f"{grade.capitalize()}.", *summary["verdict"]["reasons"]]), f"verdict {grade}"),
            f"<h1>{escape(moving)} <span>to</span> {escape(fixed)}</h1>",
            *(paragraph(warning, "warning") for warning in summary["warnings"]),
            facts(_rows(summary)),
            *map(figure, pictures),
        ],
    )
