"""`vbm`: where two groups differ in grey matter (Ashburner and Friston; Liu, Chen and Chen)."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from .._support.checks import require_among, require_between, require_whole
from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from .._support.memory import require_memory
from .._support.monitor import Progress
from ..io import tables
from ..io.images import TEMPLATE, read_image, template_path
from ..io.nibabel_images import write
from ..io.paths import PathName, absolute
from ..io.points.document import flipped
from ..io.staging import staged_folder
from ..methods.base import Method
from ..methods.catalogue import name_of
from ..preparation.prepare import prepare
from ..report import studies as pages
from .cohort import Registrar, fixed_file, rows_of, study_settings
from .design import GREY_COLUMNS, Design
from .grey_maps import SMOOTHED, GreyMapper, probabilities, with_maps_located
from .inference import Correction, clusters_of, compare
from .running import fingerprints
from .running.folder import INDEX, Study, announced, conclude, is_usable, opened
from .running.workers import Execution
from .subjects import Subject, column_among, gather

REPORT = "report.html"

_LEAST_GREY = 0.1  # the mean that a voxel needs to be tested
_BYTES_PER_VALUE = 32  # with nilearn's copies


@dataclass(frozen=True)
class _Test:
    correction: Correction
    alpha: float
    permutations: int

    def __post_init__(self) -> None:
        require_among("correction", self.correction, get_args(Correction))
        require_between("alpha", self.alpha, 1e-12, 0.5)
        fewest = math.ceil(1 / self.alpha) if self.correction == "permutation" else 0
        require_whole("permutations", self.permutations, fewest, 10**13)

    def __str__(self) -> str:
        kind = {
            "permutation": f"family-wise error, from the largest |t| in {self.permutations} permutations",
            "bonferroni": "family-wise error, by Bonferroni",
            "fdr": "false discovery rate, by Benjamini and Hochberg",
        }
        return f"Two-sided p ≤ {self.alpha:g}, corrected for the {kind[self.correction]}"


def _priors(priors: Sequence[PathName] | None, template: PathName, member: Subject) -> tuple[str, ...]:
    if column_among(member.cells, GREY_COLUMNS) is not None:
        if priors is not None:
            raise InputError("The table gives grey-matter maps, so priors would not be used. Leave out one of them.")
        return ()
    if priors is None and template == TEMPLATE:
        priors = template_path("gm"), template_path("wm")
    if priors is None or isinstance(priors, str | os.PathLike) or len(priors) != 2:
        raise InputError("This template needs priors. Give its grey- and white-matter maps, or a column grey of maps.")
    for path in (paths := tuple(map(absolute, priors))):
        probabilities(path)
    return paths


def _measurements(folder: Path, design: Design, grid: Grid) -> tuple[Volume, Array]:
    """The voxels to test, and subjects × those voxels."""
    paths = [folder / member.folder / SMOOTHED for member in design.members]
    total, least, most = np.zeros(grid.shape), np.full(grid.shape, np.inf), np.zeros(grid.shape)
    for values in (read_image(path, SMOOTHED).volume.values for path in paths):
        total, least, most = total + values, np.minimum(least, values), np.maximum(most, values)
    mask = (total > _LEAST_GREY * len(paths)) & (most - least > 1e-6)
    if not mask.any():
        raise InputError("No voxel has grey matter that differs between the subjects. Check the scans and the maps.")
    count = len(paths), int(mask.sum())
    require_memory(
        _BYTES_PER_VALUE * math.prod(count), "The test has {} × {} values".format(*count), "Use a larger machine"
    )
    return Volume(mask, grid), np.array([read_image(path, SMOOTHED).volume.values[mask] for path in paths], float)


def _analyse(study: Study, design: Design, test: _Test, anatomy: Volume, grid: Grid, steps: str) -> None:
    mask, values = _measurements(study.folder, design, grid)
    t, p = Volume(np.zeros(grid.shape, np.float32), grid), Volume(np.ones(grid.shape), grid)
    t.values[mask.values], p.values[mask.values] = compare(values, design, test.correction, test.permutations)
    thresholded = Volume(np.where(p.values <= test.alpha, t.values, np.float32(0)), grid)
    clusters, n = clusters_of(thresholded, p), grid.dimension

    header = ["cluster", "more_in", "voxels", f"volume_mm{n}", "peak_t", "peak_p", *(f"{a}_ras" for a in "xyz"[:n])]
    rows = [
        [k, design.groups[c.peak_t < 0], c.voxels, c.voxels * grid.voxel_volume, c.peak_t, c.peak_p]
        for k, c in enumerate(clusters, 1)
    ]
    for row, cluster in zip(rows, clusters, strict=True):
        row += flipped(cluster.peak[None], "RAS")[0].tolist()
    sizes = design.in_first.sum(), (~design.in_first).sum()
    details = [
        ("Subjects", " and ".join(f"{size} in {group}" for size, group in zip(sizes, design.groups, strict=True))),
        ("Covariates", ", ".join(design.covariates) or "none"),
        ("Maps", steps),
        ("Test", f"t with {design.degrees_of_freedom} degrees of freedom, at {values.shape[1]} voxels"),
        ("Threshold", str(test)),
    ]
    warnings = [f"{row['subject']} was left out. {row['reasons']}" for row in study.failed]
    shown = header, [[tables.shown(cell) for cell in row] for row in rows]
    groups = [design.groups[not first] for first in design.in_first]
    model = zip(
        [m.name for m in design.members], groups, *(v.tolist() for v in design.covariates.values()), strict=True
    )

    with staged_folder(study.folder) as stage:
        for name, volume in (("t", t), ("p", p), ("thresholded", thresholded)):
            write(volume, stage / f"{name}.nii.gz")
        write(Volume(mask.values.view(np.uint8), grid), stage / "mask.nii.gz")
        tables.write_table(header, rows, stage / "clusters.tsv")
        tables.write_table(["subject", "group", *design.covariates], model, stage / "design.tsv")
        peaks = [cluster.peak for cluster in clusters]
        page = pages.comparison(design.groups, details, warnings, shown, peaks, (anatomy, mask, thresholded))
        (stage / REPORT).write_text(page, "utf-8", "replace")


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
    jobs: int | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | Progress | None = None,
) -> Study:
    """Compares the grey matter of two groups, voxel by voxel. Writes maps, clusters.tsv and report.html.

    Args:
        table: With the columns scan and group, and optionally subject, grey (a map in the scan's space) and covariates.
        template: An image file, or "mni152".
        priors: The template's maps of grey and white matter, if the table has no maps. "mni152" has its own.
        groups: The two to compare; t is positive where the first has more. By default in the table's order.
        covariates: Their columns. By default all the further ones.
        fwhm_mm: Of the Gaussian that smooths the modulated maps.
        correction: "permutation" and "bonferroni" control the family-wise error, and "fdr" the false discovery rate.
        alpha: The threshold of the corrected, two-sided p.

    The other arguments, errors and warnings are those of `cohort`. Subjects that fail are left out of the test.
    """
    settings, execution = study_settings(method), Execution(jobs, threads, client, progress)
    test = _Test(correction, alpha, permutations)
    require_between("fwhm_mm", fwhm_mm, 0, 100)
    if not isinstance(table, str | os.PathLike) or not os.fspath(table).lower().endswith(tables.SUFFIXES):
        raise InputError(f"{table}: is not a table. Give a file that ends in one of {', '.join(tables.SUFFIXES)}.")
    design = Design.of(gather(table), groups, covariates)
    tissues, (template, voxels) = _priors(priors, template, design.members[0]), fixed_file(template)
    scan = read_image(template, "the template")
    anatomy = prepare(scan)
    grid = scan.volume.grid.coarsened(min(2 * anatomy.scale, fwhm_mm / 2), whole_steps=True)
    recipe = fingerprints.digest_of(float(fwhm_mm), [fingerprints.content(path) for path in tissues])

    members = [with_maps_located(member) for member in design.members]
    with opened(output, members) as (folder, members):
        with execution.started(len(members), voxels) as workers:
            mapper = GreyMapper(Registrar.of(folder, template, settings), tissues, grid, fwhm_mm, recipe)
            rows = rows_of(workers, mapper, members)
        study = conclude(folder, f"Scans registered to {template} by {name_of(settings)}", rows)
        usable = {row["folder"] for row in rows if is_usable(row)}
        try:
            design = replace(design, members=tuple(members)).of_those(np.array([m.folder in usable for m in members]))
        except InputError as error:
            raise InputError(f"{error} {folder / INDEX} tells why {len(study.failed)} failed.") from error
        source = "Grey matter from a tissue model" if tissues else "The table's maps"
        steps = f"{source}, taken to {template} by {name_of(settings)}, modulated, and smoothed by {fwhm_mm:g} mm FWHM"
        _analyse(study, design, test, anatomy.image, grid, steps)
        return announced(study)
