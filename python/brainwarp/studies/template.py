"""`template`: an unbiased average of scans (Guimond, Meunier and Thirion; Rohde, Aldroubi and Dawant)."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np

from .._support.checks import require_whole
from .._support.errors import InputError
from .._support.geometry import Grid, Volume, homogeneous
from .._support.monitor import Progress
from ..io.images import open_image, read_image, write_image
from ..io.paths import PathName
from ..io.staging import scratch_folder
from ..methods.base import Method
from ..methods.catalogue import name_of
from ..methods.linear import Affine, Linear, Rigid
from ..methods.normalisation.bayes_affine import BayesAffine
from ..preparation.prepare import prepare
from ..report.studies import portrait
from ..transform.resampling import warp_volume
from ..transform.transform import Transform
from .averaging import Average, Contributor, centring_step, mean_length, normalised, reshaped
from .cohort import Registrar, describe_derivatives, members_for, require_scan, rows_of, study_settings
from .running import fingerprints
from .running.folder import Row, Study, announced, conclude, error_row, opened, read_record, write_record
from .running.workers import Execution, Failure, Workers
from .subjects import Subject

TEMPLATE, RECORD, ROUNDS = "template.nii.gz", "template.json", "rounds"

_LINEAR_ROUNDS = 2
_CENTRING_STEPS = (1, 0.6, 0.6, 0.6)
_CENTRED_VOXELS = 0.25
_USUAL_VOXELS = 200**3


@dataclass(frozen=True, order=True)
class _Survey:
    dimension: int
    radius_mm: float
    content: str
    spacing_mm: float


def _survey(member: Subject) -> _Survey:
    require_scan(member)
    subject = prepare(read_image(member.scan, member.name))
    return _Survey(subject.extent.dimension, subject.radius_mm, fingerprints.content(member.scan), subject.finest_mm)


def _seed(members: Sequence[Subject], surveys: Sequence[_Survey]) -> Volume:
    """The scan of median size, on an upright grid with room for the others. Only its pose lasts."""
    member = members[surveys.index(median_low(surveys))]
    subject, spacing = prepare(read_image(member.scan, member.name)), median_low(s.spacing_mm for s in surveys)
    points, margin = subject.foreground.points(), 0.25 * subject.radius_mm
    size = np.ceil((np.ptp(points, axis=0) + 2 * margin) / spacing).astype(int)
    grid = Grid(tuple(size.tolist()), homogeneous(spacing * np.eye(len(size)), points.min(axis=0) - margin))
    return warp_volume(normalised(subject), Transform([np.eye(len(size) + 1)]), grid)


@dataclass(frozen=True)
class _Round:
    settings: Method
    centring: float = 0
    """If not 0, the template keeps its look, and only takes this share of a step towards the mean shape."""


def _average(
    workers: Workers, name: str, members: Sequence[Subject], start: Path, settings: Method
) -> tuple[Average, Row]:
    """With the reason for each scan that is not in it, by its folder."""
    average, left_out = Average(open_image(start, "the template").grid), {}
    with scratch_folder(start.parent) as scratch:
        for member, share in workers.map(name, Contributor(str(start), settings, scratch), members):
            if isinstance(share, Failure):
                left_out[member.folder] = share.message
            else:
                average.take(share)
    if average.count < 2:
        raise InputError(f"Fewer than two scans could be aligned ({min(left_out.values())}) Check the scans.")
    return average, dict(sorted(left_out.items()))


def _next_template(average: Average, plan: _Round, earlier: Sequence[Path], last: Row) -> tuple[Volume, Row]:
    """With the round's record. Centring ends when the mean warp is small, and is undone if it made that larger."""
    image, field = read_image(earlier[-1], "").volume if plan.centring else average.image(), average.field()
    record = {"centring": bool(plan.centring), "mean_warp_mm": (length := mean_length(field, image)), "final": False}
    if not plan.centring:
        return reshaped(image, field), record
    if last["centring"] and length > last["mean_warp_mm"]:
        return read_image(earlier[-2], "").volume, {**record, "final": True}
    if length < _CENTRED_VOXELS * image.grid.spacing[0]:
        return image, {**record, "final": True}
    return reshaped(image, Volume(plan.centring * centring_step(image, field).values, image.grid)), record


def _publish(image: Volume, path: Path) -> None:
    """One with the same voxels stays: another version's compressor would make the subjects look out of date."""
    with suppress(InputError):
        there = read_image(path, "the template").volume
        if there.grid.matches(image.grid) and np.array_equal(there.values, image.values):
            return
    write_image(image, path)


def _build(
    workers: Workers, folder: Path, members: Sequence[Subject], surveys: Sequence[_Survey], plans: Sequence[_Round]
) -> list[Row]:
    """Writes the template, from the last round that is still valid. Returns the record of each round."""
    files = [folder / ROUNDS / f"{k}.nii.gz" for k in range(len(plans) + 1)]
    earlier, done = read_record(folder / RECORD).get("rounds", []), list[Row]()
    recipe = fingerprints.digest_of(sorted(survey.content for survey in surveys))
    for k, plan in enumerate(plans, 1):
        recipe = fingerprints.digest_of(recipe, fingerprints.of_settings(plan.settings), plan.centring)
        if k <= len(earlier) and earlier[k - 1]["recipe"] == recipe and files[k].is_file():
            done.append(earlier[k - 1])
        else:
            write_record({"rounds": (earlier := done.copy())}, folder / RECORD)
            if k == 1:
                write_image(_seed(members, surveys), files[0])
            average, left_out = _average(workers, f"round {k}", members, files[k - 1], plan.settings)
            image, record = _next_template(average, plan, files[:k], done[-1] if done else {})
            write_image(image, files[k])
            done.append({"method": name_of(plan.settings), **record, "left_out": left_out, "recipe": recipe})
            write_record({"rounds": done}, folder / RECORD)
        if done[-1]["final"]:
            break
    write_record({"rounds": done}, folder / RECORD)
    _publish(read_image(files[len(done)], "the template").volume, folder / TEMPLATE)
    return done


def _marked(row: Row, left_out: dict[str, str]) -> Row:
    if row["folder"] not in left_out:
        return row
    return {**row, "status": "failed", "reasons": f"It is not in the template. {left_out[row['folder']]}"}


def template(
    scans: PathName | Iterable[PathName],
    output: PathName,
    method: str | Method = "diffeo",
    *,
    rounds: int = 4,
    suffix: str = "T1w",
    jobs: int | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | Progress | None = None,
) -> Study:
    """Writes template.nii.gz, the scans' average in their average shape, and then registers each scan to it.

    Args:
        rounds: How often the scans are registered by `method` and averaged. Two affine rounds come before, and up
            to four that only centre the shape come after.

    The other arguments, errors and warnings are those of `cohort`.
    """
    settings, execution = study_settings(method), Execution(jobs, threads, client, progress)
    require_whole("rounds", rounds, 1, 100)
    if len(members := members_for(scans, suffix, output)) < 2:
        raise InputError("A template is an average. Give at least two scans.")
    plans = [_Round(settings if isinstance(settings, Rigid) else Affine(initializer="search"))] * _LINEAR_ROUNDS
    plans += [_Round(settings)] * rounds
    if not isinstance(settings, Linear | BayesAffine):
        plans += [_Round(settings, step) for step in _CENTRING_STEPS]
    with execution.started(len(members), _USUAL_VOXELS) as workers, opened(output, members) as (folder, members):
        rows, usable, surveys = [], [], []
        for member, survey in workers.map("reading", _survey, members):
            if isinstance(survey, Failure):
                rows.append(error_row(member, survey.message))
            else:
                usable.append(member)
                surveys.append(survey)
        if len(usable) < 2:
            raise InputError(f"Fewer than two scans can be read. {rows[0]['reasons']}")

        last = _build(workers, folder, usable, surveys, plans)[_LINEAR_ROUNDS + rounds - 1]
        describe_derivatives(folder, members, [TEMPLATE, RECORD, f"{ROUNDS}/"])
        registered = rows_of(workers, Registrar.of(folder, str(folder / TEMPLATE), settings), usable)
        rows += [_marked(row, last["left_out"]) for row in registered]

        average = prepare(read_image(folder / TEMPLATE, "the template"))
        picture = portrait("The template", "The mean image, in the mean shape.", average.image, average.foreground)
        title = f"A template of {len(usable) - len(last['left_out'])} scans, by {name_of(settings)}"
        return announced(conclude(folder, title, rows, [picture]))
