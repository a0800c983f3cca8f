"""The keys of a result's summary, which is the content of summary.json."""

from typing import Literal, NotRequired, Protocol, TypedDict

Grade = Literal["good", "doubtful", "failed"]


class Verdict(TypedDict):
    grade: Grade
    reasons: list[str]
    """The gravest first."""
    evidence: "VerdictEvidence"


class Misfit(TypedDict):
    """A region that the map leaves out of place."""

    centre_lps: list[float]
    """In the fixed space."""
    offset_mm: float
    """An estimate, which tends to fall short of the true error."""


class PoseEvidence(TypedDict):
    """The agreement of the two brains' coarse edges."""

    here: float
    """Under the map or under its affine part, whichever is worse."""
    near: float
    """The best after a small shift or turn of that affine part."""
    far: float
    """The best after a quarter or a half turn."""


class MirrorEvidence(TypedDict):
    """The agreement of the two brains' edges under the best affine map of each handedness."""

    as_given: float
    swapped: float


class VerdictEvidence(TypedDict):
    """`evaluation.evidence.Evidence` has the meanings."""

    overlap: float
    zooms: list[float]
    mirrored: bool
    edges: float | None
    affine_edges: float | None
    shifted_edges: float | None
    folded: float
    volume_range: list[float]
    runner_up: float | None
    # Results of earlier releases lack the rest.
    poses: NotRequired[PoseEvidence | None]
    sides: NotRequired[MirrorEvidence | None]
    misfits: NotRequired[list[Misfit]]


class InputDescription(TypedDict):
    name: str
    size: list[int]
    index_to_lps: list[list[float]]
    fsl_zooms: list[float] | None
    non_finite_voxels: int


class ChannelDescription(TypedDict):
    """One pair of images, of a registration with several."""

    fixed: str
    moving: str
    weight: float
    """Those of all channels sum to 1."""


class Scores(TypedDict):
    """Over the fixed image's brain, or over its foreground if no brain was looked for."""

    correlation_before: float | None
    correlation_after: float | None
    overlap: float
    """The share of it that lands in the moving image."""


class JacobianStatistics(TypedDict):
    """Of the determinant, over the fixed foreground."""

    min: float
    max: float
    sd_log: float
    folded_percent: float
    lower_bound: float | None
    """Holds everywhere, between the field's nodes too."""
    inverse_lower_bound: NotRequired[float | None]
    """The same for the inverse map."""


class Distances(TypedDict):
    """In mm."""

    mean: float
    max: float


class InverseErrors(TypedDict):
    """Of a round trip through both maps."""

    from_fixed: Distances
    from_moving: Distances


class Level(TypedDict):
    """One level of a stage's pyramid."""

    stage: str
    spacing_mm: float
    costs: list[float]
    bases: NotRequired[int]


class Posterior(TypedDict, total=False):
    """Of `bayes-affine` and `dct`."""

    zooms_and_shears: list[float]
    zooms_and_shears_sd: list[float]
    basis: list[int]
    coefficients: list[float]
    sd: list[float]
    intensity_parameters: list[float]
    mean_squared_difference: float
    degrees_of_freedom: float


class ImageDecisions(TypedDict):
    """What was decided about one of the two images."""

    brain_ml: float | None
    """The volume of the brain that was found in it, if it shows more than a brain."""
    bias_ratio: float | None
    """Of the highest to the lowest gain of the bias field that was taken out."""
    blur_mm: float
    """The σ of the Gaussian that took out what the other image does not show."""
    lesions: list["Lesion"]


class Lesion(TypedDict):
    """A region that was found to have no partner."""

    centre_lps: list[float]
    volume_ml: float


class Decisions(TypedDict):
    """Of the correspondence stage."""

    fixed: ImageDecisions
    moving: ImageDecisions
    contrast: list[Literal["same", "different"]]
    """For each channel."""


class Summary(TypedDict):
    format_version: int
    brainwarp_version: str
    verdict: Verdict
    method: str
    method_revision: NotRequired[int]
    """It rises when the method's results change. A result without it has revision 1."""
    settings: dict[str, object]
    fixed: InputDescription
    moving: InputDescription
    channels: NotRequired[list[ChannelDescription]]
    """The main pair first."""
    landmark_error_mm: NotRequired[Distances]
    scores: Scores
    jacobian: JacobianStatistics
    inverse_error_mm: InverseErrors
    correspondence: NotRequired[Decisions]
    posterior: NotRequired[Posterior]
    history: list[Level]
    seconds: dict[str, float]
    """For each stage, and the "total"."""
    warnings: list[str]
    notes: list[str]
    """Choices that were made for the user, which need no action."""
    study: NotRequired[dict[str, str]]
    """The fingerprints of the inputs and settings, if a study made the result."""


class HasSummary(Protocol):
    """A result, to the folders below `result.py`."""

    @property
    def summary(self) -> Summary: ...
