"""`template`: an unbiased average of scans.

1. The scan of median size is the first template.
2. Each round registers all the scans to the template so far, and replaces it by their mean image in their mean shape.
3. Each scan is registered to the finished template, as in a cohort.

The scheme is that of Guimond, Meunier and Thirion, "Average brain models: a convergence study", Computer Vision and
Image Understanding 77 (2000). Rohde, Aldroubi and Dawant (2003, section III-B and figure 7) judge a registration method
by the sharpness of the mean image.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low

import numpy as np

from .._support.checks import require_whole
from .._support.errors import InputError
from .._support.geometry import Grid, Volume, homogeneous
from .._support.monitor import Progress
from ..io.images import read_image
from ..io.paths import PathName
from ..methods.base import Method
from ..methods.catalogue import name_of
from ..preparation.prepare import prepare
from ..report.painting import Picture
from ..report.study_index import portrait
from ..transform.resampling import warp_volume
from ..transform.transform import Transform
from .averaging import normalised
from .derivatives import check_derivatives, describe_derivatives
from .inputs import study_settings
from .registrar import Registrar, process_subjects
from .revisions import warn_of_outdated
from .running import fingerprints
from .running.folder import Study, conclude, open_study, warn_of_failures
from .running.pools import DaskClient
from .running.rows import Row, error_row
from .running.workers import Execution, Failure, Workers
from .subjects import Subject, gather, require_scan
from .template_rounds import RECORD, ROUNDS, TEMPLATE_FILE, Round, TemplateBuilder, left_out_of_template, plan_rounds

logger = logging.getLogger(__name__)

_MOST_ROUNDS = 100
_USUAL_VOXELS = 200**3  # a head at 1 mm; the jobs are budgeted before the template's grid is known
_MARGIN = 0.25  # of the first scan's radius, on every side of it: room for the larger heads


def template(
    scans: PathName | Iterable[PathName],
    output: PathName,
    method: str | Method = "diffeo",
    *,
    rounds: int = 4,
    suffix: str = "T1w",
    redo_outdated: bool = False,
    jobs: int | None = None,
    threads: int | None = None,
    client: DaskClient | str | None = None,
    progress: bool | Progress | None = None,
) -> Study:
    """Writes template.nii.gz, the scans' average in their average shape, and then registers each scan to it.

    The template has the pose of the scan of median size, on an upright grid with the scans' median spacing. Run again,
    the study goes on from its last whole round. A change of any scan starts it afresh.

    Args:
        scans: Paths of images, of a table that lists them, or of a BIDS dataset. They should have one contrast, and
            all have a skull or none.
        output: The folder for the template, each round's image, and all that `cohort` writes.
        method: A name or settings, as for `register`.
        rounds: How often the scans are registered by `method` and averaged, from 1 to 100. Two affine rounds come
            before, and up to four that only centre the shape come after.
        suffix: The BIDS suffix of the scans to take from a dataset.
        redo_outdated: Whether rounds and results that an older revision of the method made are done again.
        jobs: The number of local processes, as for `cohort`.
        threads: The threads of each job, as for `cohort`.
        client: A Dask client or a scheduler's address, as for `cohort`.
        progress: Whether or how to show progress, as for `cohort`.

    Returns:
        The folder, and each subject's status and scores against the template. A scan that is not in the average
        counts as failed.

    Raises:
        InputError: If the study as a whole cannot run, or fewer than two scans can be read and aligned.

    Warns:
        UserWarning: If a subject failed, or results of an older revision of the method were kept.

    Example:
        >>> study = bw.template(["a.nii.gz", "b.nii.gz", "c.nii.gz"], "average", rounds=2)  # doctest: +SKIP
        >>> result = bw.register(study.folder / "template.nii.gz", "d.nii.gz")  # doctest: +SKIP
    """
    settings = study_settings(method)
    execution = Execution(jobs, threads, client, progress)
    require_whole("rounds", rounds, 1, _MOST_ROUNDS)
    subjects = gather(scans, suffix)
    check_derivatives(output, subjects)
    if len(subjects) < 2:
        raise InputError("A template is an average. Give at least two scans.")
    plan = plan_rounds(settings, rounds)

    with execution.started(len(subjects), _USUAL_VOXELS) as workers, open_study(output, subjects) as (folder, subjects):
        readable, surveys, error_rows = _survey_all(workers, subjects)
        records = TemplateBuilder(workers, folder, readable).build(
            plan,
            scans_fingerprint=fingerprints.digest_of(sorted(survey.content for survey in surveys)),
            first_template=lambda: _first_template(readable, surveys),
            redo_outdated=redo_outdated,
        )
        left_out = left_out_of_template(records)

        describe_derivatives(folder, subjects, [TEMPLATE_FILE, RECORD, f"{ROUNDS}/"])
        registrar = Registrar.of(folder, str(folder / TEMPLATE_FILE), settings, redo_outdated)
        rows, outdated = process_subjects(workers, registrar, readable)
        rows = [_failed_if_left_out(row, left_out) for row in rows]

        title = f"A template of {len(readable) - len(left_out)} scans, by {name_of(settings)}"
        study = conclude(folder, title, error_rows + rows, [_picture_of(folder / TEMPLATE_FILE)])
    warn_of_outdated(outdated, len(subjects), rounds=sum(map(Round.outdates, plan, records)))
    warn_of_failures(study)
    return study


@dataclass(frozen=True, order=True)
class _Survey:
    """What is learnt from reading a scan. Surveys sort by size, and the scans' order never settles a tie."""

    dimension: int
    radius_mm: float
    content: str
    """The scan's fingerprint."""
    spacing_mm: float


def _survey(subject: Subject) -> _Survey:
    require_scan(subject)
    scan = prepare(read_image(subject.scan, subject.name))
    return _Survey(
        dimension=scan.extent.dimension,
        radius_mm=scan.radius_mm,
        content=fingerprints.content(subject.scan),
        spacing_mm=scan.finest_mm,
    )


def _survey_all(workers: Workers, subjects: Sequence[Subject]) -> tuple[list[Subject], list[_Survey], list[Row]]:
    """The subjects whose scans can be read, their surveys, and a row for each of the others."""
    readable = []
    surveys = []
    error_rows = []
    for subject, survey in workers.map("reading", _survey, subjects):
        if isinstance(survey, Failure):
            logger.info("%s: error. %s", subject.name, survey.message)
            error_rows.append(error_row(subject, survey.message))
        else:
            readable.append(subject)
            surveys.append(survey)
    if len(readable) < 2:
        raise InputError(f"Fewer than two scans can be read. {error_rows[0]['reasons']}")
    return readable, surveys, error_rows


def _first_template(subjects: Sequence[Subject], surveys: Sequence[_Survey]) -> Volume:
    """The scan of median size, on an upright grid with room for the others. Only its pose lasts."""
    subject = subjects[surveys.index(median_low(surveys))]
    logger.info("%s is of median size, and gives the template its pose", subject.name)
    scan = prepare(read_image(subject.scan, subject.name))

    points = scan.foreground.points()
    margin_mm = _MARGIN * scan.radius_mm
    spacing_mm = median_low(survey.spacing_mm for survey in surveys)
    size = np.ceil((np.ptp(points, axis=0) + 2 * margin_mm) / spacing_mm).astype(int)
    origin = points.min(axis=0) - margin_mm
    grid = Grid(tuple(size.tolist()), homogeneous(spacing_mm * np.eye(len(size)), origin))

    identity = Transform([np.eye(grid.dimension + 1)])
    return warp_volume(normalised(scan), identity, grid)


def _failed_if_left_out(row: Row, left_out: Mapping[str, str]) -> Row:
    if row["folder"] not in left_out:
        return row
    return {**row, "status": "failed", "reasons": f"It is not in the template. {left_out[row['folder']]}"}


def _picture_of(template_file: Path) -> Picture:
    average = prepare(read_image(template_file, "the template"))
    return portrait("The template", "The mean image, in the mean shape.", average.image, average.foreground)
