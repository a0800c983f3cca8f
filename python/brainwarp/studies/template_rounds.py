"""The rounds that build a template, and the record from which an interrupted build goes on."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Volume
from ..io.images import open_image, read_image, write_image
from ..io.staging import scratch_folder
from ..methods.base import Method
from ..methods.catalogue import name_of
from ..methods.linear import Affine, Linear, Rigid
from ..methods.normalisation.bayes_affine import BayesAffine
from .averaging import Average, Contributor, centring_field, mean_length_mm, reshaped
from .revisions import FIRST_REVISION
from .running import fingerprints
from .running.folder import read_record, write_record
from .running.workers import Failure, Workers
from .subjects import Subject

logger = logging.getLogger(__name__)

TEMPLATE_FILE = "template.nii.gz"
RECORD = "template.json"
ROUNDS = "rounds"

_LINEAR_ROUNDS = 2  # the first is against one scan, the second against an average
_CENTRING_STEPS = (1, 0.6, 0.6, 0.6)  # a full step, then shorter ones, which overshoot less
_CENTRED_VOXELS = 0.25  # a mean warp that is shorter ends the centring


@dataclass(frozen=True)
class Round:
    settings: Method
    centring_step: float = 0
    """The share of a step towards the mean shape that a centring round takes. It is 0 in a round that averages."""

    @property
    def is_centring(self) -> bool:
        """Whether the template keeps its look, and only changes its shape."""
        return self.centring_step != 0

    def outdates(self, record: "RoundRecord") -> bool:
        """Whether an older revision of this round's method made that one."""
        return record.get("method_revision", FIRST_REVISION) < self.settings._revision


class RoundRecord(TypedDict):
    """A finished round, as template.json holds it."""

    method: str
    method_revision: NotRequired[int]
    centring: bool
    mean_warp_mm: float
    """How far the template was from the scans' mean shape when the round began."""
    final: bool
    """Whether the centring ended here."""
    left_out: dict[str, str]
    """The reason for each scan that could not be aligned, by its subject's folder."""
    recipe: str
    """The fingerprint of the scans, and of the settings of this round and all before it."""


def plan_rounds(settings: Method, rounds: int) -> list[Round]:
    """Linear rounds, then those of the method, and after a warp the centring."""
    linear_settings = settings if isinstance(settings, Rigid) else Affine(initializer="search")
    plan = [Round(linear_settings)] * _LINEAR_ROUNDS
    plan += [Round(settings)] * rounds
    if not isinstance(settings, Linear | BayesAffine):
        plan += [Round(settings, centring_step=step) for step in _CENTRING_STEPS]
    return plan


def left_out_of_template(records: Sequence[RoundRecord]) -> dict[str, str]:
    """The scans that the last round which averaged did without."""
    averaging_rounds = [record for record in records if not record["centring"]]
    return averaging_rounds[-1]["left_out"]


class TemplateBuilder:
    """Runs the rounds in a study's folder. Round k starts from rounds/(k − 1).nii.gz, and writes rounds/k.nii.gz."""

    def __init__(self, workers: Workers, folder: Path, subjects: Sequence[Subject]) -> None:
        self._workers = workers
        self._folder = folder
        self._subjects = subjects
        self._records: list[RoundRecord] = []

    def build(
        self,
        plan: Sequence[Round],
        *,
        scans_fingerprint: str,
        first_template: Callable[[], Volume],
        redo_outdated: bool,
    ) -> list[RoundRecord]:
        """Writes the template, going on from the last round of an earlier run that is still valid."""
        earlier: list[RoundRecord] = read_record(self._folder / RECORD).get("rounds", [])
        recipe = scans_fingerprint
        for number, planned in enumerate(plan, 1):
            recipe = fingerprints.digest_of(recipe, fingerprints.of_settings(planned.settings), planned.centring_step)
            is_valid = bool(earlier) and earlier[0]["recipe"] == recipe and self._file(number).is_file()
            if is_valid and not (redo_outdated and planned.outdates(earlier[0])):
                logger.info("Round %d: kept from an earlier run", number)
                self._records.append(earlier.pop(0))
            else:
                # The later rounds were built on this one, so they are forgotten before it is overwritten.
                earlier.clear()
                self._save_records()
                if number == 1:
                    write_image(first_template(), self._file(0))
                self._records.append(self._run(number, planned, recipe))
                self._save_records()
            if self._records[-1]["final"]:
                break

        self._save_records()
        _write_if_changed(self._image(len(self._records)), self._folder / TEMPLATE_FILE)
        return self._records

    def _run(self, number: int, planned: Round, recipe: str) -> RoundRecord:
        average, left_out = self._average(number, planned.settings)
        image = self._image(number - 1) if planned.is_centring else average.image()
        mean_warp = average.field()
        mean_warp_mm = mean_length_mm(mean_warp, image)

        final = False
        if not planned.is_centring:
            image = reshaped(image, mean_warp)
        elif self._records[-1]["centring"] and mean_warp_mm > self._records[-1]["mean_warp_mm"]:
            image = self._image(number - 2)  # the last step made it worse, and is undone
            final = True
        elif mean_warp_mm < _CENTRED_VOXELS * image.grid.spacing[0]:
            final = True
        else:
            step = planned.centring_step * centring_field(image, mean_warp).values
            image = reshaped(image, Volume(step, image.grid))
        write_image(image, self._file(number))

        method = name_of(planned.settings)
        logger.info(
            "Round %d: %d scans by %s, with a mean warp of %.2f mm", number, average.count, method, mean_warp_mm
        )
        return RoundRecord(
            method=method,
            method_revision=planned.settings._revision,
            centring=planned.is_centring,
            mean_warp_mm=mean_warp_mm,
            final=final,
            left_out=left_out,
            recipe=recipe,
        )

    def _average(self, number: int, settings: Method) -> tuple[Average, dict[str, str]]:
        """The average of the scans, registered to the template so far, and the reason for each that is not in it."""
        template_file = self._file(number - 1)
        average = Average(open_image(template_file, "the template").grid)
        left_out = {}
        with scratch_folder(template_file.parent) as scratch:
            contributor = Contributor(str(template_file), settings, scratch)
            for subject, contribution in self._workers.map(f"round {number}", contributor, self._subjects):
                if isinstance(contribution, Failure):
                    logger.info("Round %d: %s is left out. %s", number, subject.name, contribution.message)
                    left_out[subject.folder] = contribution.message
                else:
                    average.take(contribution)
        if average.count < 2:
            raise InputError(f"Fewer than two scans could be aligned ({min(left_out.values())}) Check the scans.")
        return average, dict(sorted(left_out.items()))

    def _file(self, number: int) -> Path:
        return self._folder / ROUNDS / f"{number}.nii.gz"

    def _image(self, number: int) -> Volume:
        return read_image(self._file(number), "the template").volume

    def _save_records(self) -> None:
        write_record({"rounds": self._records}, self._folder / RECORD)


def _write_if_changed(image: Volume, path: Path) -> None:
    """A file with the same voxels stays: another version's compressor would make the subjects look out of date."""
    with suppress(InputError):
        existing = read_image(path, "the template").volume
        if existing.grid.matches(image.grid) and np.array_equal(existing.values, image.values):
            return
    write_image(image, path)
