"""The groups' part in VBM: the test of the subjects' smoothed maps, and its maps, tables and report."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Grid, Volume
from .._support.memory import require_memory
from ..io import nibabel_images, tables
from ..io.images import read_image
from ..io.points.document import flipped
from ..io.staging import staged_folder
from ..report.comparison import StatisticalMap, render_comparison
from .design import Design
from .grey_maps import SMOOTHED
from .inference import Cluster, Threshold, clusters_of, compare
from .running.folder import Study

logger = logging.getLogger(__name__)

REPORT = "report.html"

_LEAST_MEAN_GREY = 0.1  # what a voxel needs, over all the subjects, to be tested
_LEAST_RANGE = 1e-6  # between the subjects; where all are alike, t has no meaning
_BYTES_PER_VALUE = 32  # of subjects × voxels, with nilearn's copies


@dataclass(frozen=True, eq=False)
class Comparison:
    """A test and its outcome. The maps are on the grid of the analysis."""

    design: Design
    threshold: Threshold
    mask: Volume
    """The voxels that were tested."""
    t: Volume
    p: Volume
    """Corrected, and two-sided."""
    thresholded: Volume
    """t where it is significant, and 0 elsewhere."""
    clusters: list[Cluster]


def compare_groups(folder: Path, design: Design, threshold: Threshold, grid: Grid) -> Comparison:
    """Tests the smoothed maps in a study's folder."""
    paths = [folder / subject.folder / SMOOTHED for subject in design.subjects]
    mask = _analysis_mask(paths, grid)
    voxels = int(mask.values.sum())
    require_memory(
        _BYTES_PER_VALUE * len(paths) * voxels, f"The test has {len(paths)} × {voxels} values", "Use a larger machine"
    )
    values = np.array([read_image(path, SMOOTHED).volume.values[mask.values] for path in paths], float)

    logger.info("Testing %d voxels in %d subjects", voxels, len(paths))
    t = Volume(np.zeros(grid.shape, np.float32), grid)
    p = Volume(np.ones(grid.shape), grid)
    t.values[mask.values], p.values[mask.values] = compare(values, design, threshold.correction, threshold.permutations)

    thresholded = Volume(np.where(p.values <= threshold.alpha, t.values, np.float32(0)), grid)
    clusters = clusters_of(thresholded, p)
    logger.info("Clusters that survive the correction: %d", len(clusters))
    return Comparison(design, threshold, mask, t, p, thresholded, clusters)


def _analysis_mask(paths: Sequence[Path], grid: Grid) -> Volume:
    """Where there is grey matter that varies. Maps are read one by one, as all of them may not fit in memory."""
    total = np.zeros(grid.shape)
    least = np.full(grid.shape, np.inf)
    most = np.zeros(grid.shape)
    for path in paths:
        values = read_image(path, SMOOTHED).volume.values
        total += values
        least = np.minimum(least, values)
        most = np.maximum(most, values)

    mask = (total > _LEAST_MEAN_GREY * len(paths)) & (most - least > _LEAST_RANGE)
    if not mask.any():
        raise InputError("No voxel has grey matter that differs between the subjects. Check the scans and the maps.")
    return Volume(mask, grid)


def write_comparison(comparison: Comparison, study: Study, anatomy: Volume, preprocessing: str) -> None:
    """Writes the maps, the tables and the report, all or none of them.

    The report draws the clusters on `anatomy`, and quotes `preprocessing`, which says how the subjects' maps were made.
    """
    design = comparison.design
    mask = comparison.mask
    cluster_header, cluster_rows = _cluster_table(comparison)
    page = render_comparison(
        groups=design.groups,
        details=_details(comparison, preprocessing),
        warnings=[f"{row['subject']} was left out. {row['reasons']}" for row in study.failed],
        cluster_header=cluster_header,
        cluster_rows=cluster_rows,
        peaks=[cluster.peak for cluster in comparison.clusters],
        statistical_map=StatisticalMap(anatomy, mask, comparison.thresholded),
    )

    with staged_folder(study.folder) as stage:
        nibabel_images.write(comparison.t, stage / "t.nii.gz")
        nibabel_images.write(comparison.p, stage / "p.nii.gz")
        nibabel_images.write(comparison.thresholded, stage / "thresholded.nii.gz")
        nibabel_images.write(Volume(mask.values.view(np.uint8), mask.grid), stage / "mask.nii.gz")
        tables.write_table(cluster_header, cluster_rows, stage / "clusters.tsv")
        tables.write_table(["subject", "group", *design.covariates], _design_rows(design), stage / "design.tsv")
        (stage / REPORT).write_text(page, "utf-8", "replace")


def _cluster_table(comparison: Comparison) -> tuple[list[str], list[list[object]]]:
    grid = comparison.t.grid
    header = ["cluster", "more_in", "voxels", f"volume_mm{grid.dimension}", "peak_t", "peak_p"]
    header += [f"{axis}_ras" for axis in "xyz"[: grid.dimension]]

    first_group, second_group = comparison.design.groups
    rows = []
    for number, cluster in enumerate(comparison.clusters, 1):
        more_in = second_group if cluster.peak_t < 0 else first_group
        volume = cluster.voxels * grid.voxel_volume
        peak_ras = flipped(cluster.peak[None], "RAS")[0].tolist()
        rows.append([number, more_in, cluster.voxels, volume, cluster.peak_t, cluster.peak_p, *peak_ras])
    return header, rows


def _design_rows(design: Design) -> list[list[object]]:
    first_group, second_group = design.groups
    rows: list[list[object]] = []
    for index, subject in enumerate(design.subjects):
        group = first_group if design.in_first[index] else second_group
        covariates = [float(values[index]) for values in design.covariates.values()]
        rows.append([subject.name, group, *covariates])
    return rows


def _details(comparison: Comparison, preprocessing: str) -> dict[str, str]:
    design = comparison.design
    voxels = np.count_nonzero(comparison.mask.values)
    return {
        "Subjects": " and ".join(f"{size} in {group}" for group, size in design.group_sizes.items()),
        "Covariates": ", ".join(design.covariates) or "none",
        "Maps": preprocessing,
        "Test": f"t with {design.degrees_of_freedom} degrees of freedom, at {voxels} voxels",
        "Threshold": str(comparison.threshold),
    }
