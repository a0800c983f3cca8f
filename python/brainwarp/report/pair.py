"""The report of one registration."""

from html import escape

from .._support.summary import Decisions, ImageDecisions, Summary
from .markup import facts, figure, page, paragraph, table
from .painting import Picture


def render(summary: Summary, pictures: list[Picture]) -> str:
    """The HTML of the report: the verdict first, then warnings, scores, what was decided, and pictures."""
    fixed = summary["fixed"]["name"]
    moving = summary["moving"]["name"]
    grade = summary["verdict"]["grade"]
    verdict = " ".join([f"{grade.capitalize()}.", *summary["verdict"]["reasons"]])
    parts = [
        paragraph(verdict, f"verdict {grade}"),
        f"<h1>{escape(moving)} <span>to</span> {escape(fixed)}</h1>",
        *(paragraph(warning, "warning") for warning in summary["warnings"]),
        facts(_details(summary)),
        _decisions(summary["correspondence"]) if "correspondence" in summary else "",
        *(paragraph(note, "note") for note in summary["notes"]),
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
    contrasts = summary["correspondence"]["contrast"] if "correspondence" in summary else []
    return {
        "Method": _method(summary),
        **({"Contrast": ", ".join(contrasts)} if contrasts else {}),
        "Correlation, before and after": f"{before} and {after}",
        "Fixed brain seen in the moving image": f"{100 * scores['overlap']:.0f} %",
        "Jacobian determinant": f"{jacobian_range}; SD of its log {jacobian['sd_log']:.2f}",
        "Folded": f"{jacobian['folded_percent']:.3g} %",
        "Mean inverse error, from fixed and from moving": f"{from_fixed:.3f} mm and {from_moving:.3f} mm",
        "Seconds": ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in summary["seconds"].items()),
    }


def _decisions(decisions: Decisions) -> str:
    """A table of what the correspondence stage made of each image."""
    header = ("Image", "Brain found in it", "Bias field taken out", "Blurred by a σ of", "Lesions left out")
    return table(header, [("Fixed", *_cells(decisions["fixed"])), ("Moving", *_cells(decisions["moving"]))])


def _cells(image: ImageDecisions) -> tuple[str, ...]:
    return (
        "no, taken whole" if image["brain_ml"] is None else f"{image['brain_ml']:.4g} ml",
        "none" if image["bias_ratio"] is None else f"{image['bias_ratio']:.1f}-fold",
        f"{image['blur_mm']:.2g} mm",
        ", ".join(f"{lesion['volume_ml']:.3g} ml" for lesion in image["lesions"]) or "none",
    )


def _method(summary: Summary) -> str:
    """Its name, with the settings that have a value."""
    settings = [f"{name} {value}" for name, value in summary["settings"].items() if value not in (None, [])]
    if not settings:
        return summary["method"]
    return f"{summary['method']} ({', '.join(settings)})"


def _correlation(value: float | None) -> str:
    return "none" if value is None else f"{value:.3f}"
