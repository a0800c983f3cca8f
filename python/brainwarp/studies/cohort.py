"""`cohort`: many scans to one fixed image."""

from collections.abc import Iterable

from .._support.monitor import Progress
from ..io.paths import PathName
from ..methods.base import Method
from ..methods.catalogue import name_of
from .derivatives import check_derivatives, describe_derivatives
from .inputs import fixed_file, study_settings
from .registrar import Registrar, process_subjects
from .revisions import warn_of_outdated
from .running.folder import Study, conclude, open_study, warn_of_failures
from .running.pools import DaskClient
from .running.workers import Execution
from .subjects import gather


def cohort(
    fixed: PathName,
    scans: PathName | Iterable[PathName],
    output: PathName,
    method: str | Method = "diffeo",
    *,
    suffix: str = "T1w",
    redo_outdated: bool = False,
    jobs: int | None = None,
    threads: int | None = None,
    client: DaskClient | str | None = None,
    progress: bool | Progress | None = None,
) -> Study:
    """Registers each scan to one fixed image. Run again, it does only what is missing or has changed.

    Each subject gets a result folder, which `load` opens. Its transform maps points of the fixed image to points of
    the scan, in LPS mm.

    Args:
        fixed: An image file, or "mni152".
        scans: Paths of images, of a table that lists them in a column "scan", or of a BIDS dataset.
        output: The folder for the subjects' results, scores.tsv and index.html.
        method: A name or settings, as for `register`. "landmarks" cannot be used, as a study has no points.
        suffix: The BIDS suffix of the scans to take from a dataset.
        redo_outdated: Whether results that an older revision of the method made are done again. By default they stay.
        jobs: The number of local processes. By default as many as the cores and memory allow.
        threads: The threads of each job. By default the jobs share out the cores; on a cluster each has one.
        client: A `dask.distributed.Client`, or a scheduler's address, to run on in place of local processes. Its
            workers must see the scans and `output` at the same paths.
        progress: True or False for a bar, or a function of a stage's name and the share of it that is done.
            By default a bar shows on a terminal or in a notebook.

    Returns:
        The folder, and each subject's status and scores.

    Raises:
        InputError: If the study as a whole cannot run. A bad scan is only reported, in `Study.failed`.

    Warns:
        UserWarning: If a subject failed, or results of an older revision of the method were kept.

    Example:
        >>> study = bw.cohort("mni152", ["a.nii.gz", "b.nii.gz"], "out")  # doctest: +SKIP
        >>> worst = bw.load(study.folder / study.subjects[0]["folder"])  # doctest: +SKIP
    """
    settings = study_settings(method)
    execution = Execution(jobs, threads, client, progress)
    subjects = gather(scans, suffix)
    check_derivatives(output, subjects)
    fixed, voxels = fixed_file(fixed)

    with execution.started(len(subjects), voxels) as workers, open_study(output, subjects) as (folder, subjects):
        describe_derivatives(folder, subjects)
        rows, outdated = process_subjects(workers, Registrar.of(folder, fixed, settings, redo_outdated), subjects)
        study = conclude(folder, f"Scans registered to {fixed} by {name_of(settings)}", rows)
    warn_of_outdated(outdated, len(rows))
    warn_of_failures(study)
    return study
