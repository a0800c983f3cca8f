"""`vbm`: voxel-based morphometry, which finds where two groups differ in grey matter.

1. Each scan is registered to a template.
2. Its grey matter is carried there, modulated by the Jacobian determinant, and smoothed (`grey_maps`).
3. The groups are compared by a t-test at each voxel (`group_comparison`).

These are the steps in Liu, Chen and Chen, Annals of Biomedical Engineering 38 (2010), section "Accuracy Assessment of
VBM Analysis".
"""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._support.checks import require_between
from .._support.errors import InputError
from .._support.monitor import Progress
from ..io import tables
from ..io.images import TEMPLATE, read_image, template_path
from ..io.paths import PathName, absolute
from ..methods.base import Method
from ..methods.catalogue import name_of
from ..preparation.prepare import prepare
from .design import GREY_COLUMNS, Design
from .grey_maps import GreyMapper, probabilities, with_map_located
from .group_comparison import compare_groups, write_comparison
from .inference import Correction, Threshold
from .inputs import fixed_file, study_settings
from .registrar import Registrar, process_subjects
from .revisions import warn_of_outdated
from .running import fingerprints
from .running.folder import INDEX, Study, conclude, open_study, warn_of_failures
from .running.pools import DaskClient
from .running.rows import is_usable
from .running.workers import Execution
from .subjects import Subject, column_among, gather

_WIDEST_FWHM_MM = 100

# The grid of the analysis.
_SPACING_MM = 2  # for a head of human size
_SAMPLES_PER_FWHM = 2  # at least, so that it resolves the smoothed maps


def vbm(
    table: PathName,
    output: PathName,
    method: str | Method = "diffeo",
    *,
    template: PathName = "mni152",
    priors: Sequence[PathName] | None = None,
    groups: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    fwhm_mm: float = 8.0,
    correction: Correction = "permutation",
    alpha: float = 0.05,
    permutations: int = 2000,
    redo_outdated: bool = False,
    jobs: int | None = None,
    threads: int | None = None,
    client: DaskClient | str | None = None,
    progress: bool | Progress | None = None,
) -> Study:
    """Compares the grey matter of two groups, voxel by voxel.

    It writes maps of t and of the corrected p in the template's space, clusters.tsv with each cluster's peak in RAS
    mm, and report.html. Subjects that fail are left out of the test. Another test in the same folder replaces these
    files, and redoes no registration.

    Args:
        table: A table with the columns "scan" and "group". It may also have "subject", "grey" (the path of a
            grey-matter map in the scan's space) and covariates.
        output: The folder for the test's files, and all that `cohort` writes.
        method: A name or settings, as for `register`.
        template: The image to register the scans to: a file, or "mni152".
        priors: The template's maps of grey and of white matter, if the table has no maps. "mni152" has its own.
        groups: The two to compare; t is positive where the first has more. By default the table's two, in its order.
        covariates: The columns to adjust for. By default all the further ones. Words enter as categories.
        fwhm_mm: The full width at half maximum of the Gaussian that smooths the modulated maps, from 0 to 100.
        correction: "permutation" and "bonferroni" control the family-wise error, and "fdr" the false discovery rate.
        alpha: The threshold of the corrected, two-sided p; at most 0.5.
        permutations: How many the correction "permutation" draws, at least 1 / `alpha`. Their seed is fixed.
        redo_outdated: Whether results of an older revision of the method are done again, as for `cohort`.
        jobs: The number of local processes, as for `cohort`.
        threads: The threads of each job, as for `cohort`.
        client: A Dask client or a scheduler's address, as for `cohort`.
        progress: Whether or how to show progress, as for `cohort`.

    Returns:
        The folder, and each subject's status, scores and volume of grey matter.

    Raises:
        InputError: If the study as a whole cannot run, or the model cannot be fitted to the subjects that are usable.

    Warns:
        UserWarning: If a subject failed, or results of an older revision of the method were kept.

    Example:
        >>> study = bw.vbm("subjects.csv", "vbm", groups=("control", "patient"), covariates=["age"])  # doctest: +SKIP
        >>> print((study.folder / "clusters.tsv").read_text())  # doctest: +SKIP
    """
    settings = study_settings(method)
    execution = Execution(jobs, threads, client, progress)
    threshold = Threshold(correction, alpha, permutations)
    require_between("fwhm_mm", fwhm_mm, 0, _WIDEST_FWHM_MM)
    design = Design.of(_subjects_in(table), groups, covariates)
    prior_files = _prior_files(priors, template, design.subjects[0])
    template, voxels = fixed_file(template)

    template_image = read_image(template, "the template")
    anatomy = prepare(template_image)
    spacing_mm = min(_SPACING_MM * anatomy.scale, fwhm_mm / _SAMPLES_PER_FWHM)
    grid = template_image.volume.grid.coarsened(spacing_mm, whole_steps=True)
    recipe = fingerprints.digest_of(float(fwhm_mm), [fingerprints.content(path) for path in prior_files])

    subjects = [with_map_located(subject) for subject in design.subjects]
    with open_study(output, subjects) as (folder, subjects):
        with execution.started(len(subjects), voxels) as workers:
            registrar = Registrar.of(folder, template, settings, redo_outdated)
            mapper = GreyMapper(registrar, prior_files, grid, fwhm_mm, recipe)
            rows, outdated = process_subjects(workers, mapper, subjects)
        study = conclude(folder, f"Scans registered to {template} by {name_of(settings)}", rows)

        design = _without_failures(replace(design, subjects=tuple(subjects)), study)
        comparison = compare_groups(folder, design, threshold, grid)
        source = "Grey matter from a tissue model" if prior_files else "The table's maps"
        steps = f"{source}, taken to {template} by {name_of(settings)}, modulated, and smoothed by {fwhm_mm:g} mm FWHM"
        write_comparison(comparison, study, anatomy.image, preprocessing=steps)
    warn_of_outdated(outdated, len(rows))
    warn_of_failures(study)
    return study


def _subjects_in(table: PathName) -> list[Subject]:
    if not isinstance(table, str | os.PathLike) or not os.fspath(table).lower().endswith(tables.SUFFIXES):
        raise InputError(f"{table}: is not a table. Give a file that ends in one of {', '.join(tables.SUFFIXES)}.")
    return gather(table)


def _prior_files(priors: Sequence[PathName] | None, template: PathName, any_subject: Subject) -> tuple[str, ...]:
    """The paths of the grey- and white-matter priors. There are none if the table has the subjects' own maps."""
    if column_among(any_subject.cells, GREY_COLUMNS) is not None:
        if priors is not None:
            raise InputError("The table gives grey-matter maps, so priors would not be used. Leave out one of them.")
        return ()

    if priors is None and template == TEMPLATE:
        priors = (template_path("gm"), template_path("wm"))
    if priors is None or isinstance(priors, str | os.PathLike) or len(priors) != 2:
        raise InputError("This template needs priors. Give its grey- and white-matter maps, or a column grey of maps.")
    paths = tuple(absolute(prior) for prior in priors)
    for path in paths:
        probabilities(path)  # refuses a bad file before any scan is registered
    return paths


def _without_failures(design: Design, study: Study) -> Design:
    usable_folders = {row["folder"] for row in study.subjects if is_usable(row)}
    usable = np.array([subject.folder in usable_folders for subject in design.subjects])
    try:
        return design.restricted(usable)
    except InputError as error:
        raise InputError(f"{error} {study.folder / INDEX} tells why {len(study.failed)} failed.") from error
