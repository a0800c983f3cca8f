"""The report of one registration."""

from html import escape

from .._support.summary import Summary
from .markup import facts, figure, page, paragraph
from .painting import Picture


def render(summary: Summary, pictures: list[Picture]) -> str:
    """The HTML of the report: the verdict first, then warnings, scores and pictures."""
    fixed = summary["fixed"]["name"]
    moving = summary["moving"]["name"]
    grade = summary["verdict"]["grade"]
    verdict = " ".join([f"{grade.capitalize()}.", *summary["verdict"]["reasons"]])
    parts = [
        paragraph(verdict, f"verdict {grade}"),
        f"<h1>{escape(moving)} <span>to</span> {escape(fixed)}</h1>",
        *(paragraph(warning, "warning") for warning in summary["warnings"]),
        facts(_details(summary)),
        *map(figure, pictures),
    ]
    return page(f"{moving} to {fixed}", parts)


def _details(summary: Summary) -> dict[str, str]:
    scores = summary["scores"]
    before = _correlation(scores["correlation_before"])
    after = _correlation(scores["correlation_after"])
    jacobian = summary["jacobian"]
    jacobian_range = f"{jacobian['min']:.2f} to {jacobian['max']:.2f}"
    from_fixed = summary["inverse_error_mm"]["from_fixed"]["mean"]
    from_moving = summary["inverse_error_mm"]["from_moving"]["mean"]
    return {
        "Method": _method(summary),
        "Correlation, before and after": f"{before} and {after}",
        "Fixed foreground seen in the moving image": f"{100 * scores['overlap']:.0f} %",
        "Jacobian determinant": f"{jacobian_range}; SD of its log {jacobian['sd_log']:.2f}",
        "Folded": f"{jacobian['folded_percent']:.3g} %",
        "Mean inverse error, from fixed and from moving": f"{from_fixed:.3f} mm and {from_moving:.3f} mm",
        "Seconds": ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in summary["seconds"].items()),
    }


def _method(summary: Summary) -> str:
    """Its name, with the settings that have a value."""
    settings = [f"{name} {value}" for name, value in summary["settings"].items() if value not in (None, [])]
    if not settings:
        return summary["method"]
    return f"{summary['method']} ({', '.join(settings)})"


def _correlation(value: float | None) -> str:
    return "none" if value is None else f"{value:.3f}"
