"""One subject's part in VBM: register, take grey matter, modulate and smooth."""

from dataclasses import dataclass, replace

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Grid, Volume
from .._support.summary import Summary
from ..io.images import read_image, write_image
from ..preparation.prepare import prepare
from ..result import Result, load
from ..transform.resampling import Sampling, warp_volume, warp_volumes
from .design import GREY_COLUMNS
from .registrar import Outcome, Registrar
from .revisions import FIRST_REVISION, revision_of
from .running import fingerprints
from .running.folder import read_record, write_record
from .running.rows import is_usable, row_of
from .subjects import Subject, column_among, located
from .tissue import grey_matter

MODULATED = "grey_modulated.nii.gz"
SMOOTHED = "grey_smoothed.nii.gz"
_RECORD = "grey.json"

_FWHM_PER_SIGMA = 2.3548  # √(8 ln 2)

# The values that may stand for certainty in a map, each with the highest maximum that is still read on that scale.
# Interpolation overshoots, and modulation more so. One subject's map must not be read on another scale for that.
_HIGHEST_ON_SCALE = {1: 10, 100: 160, 255: 500}


def probabilities(path: str) -> Volume:
    """A tissue map from 0 to 1, though the file may count in per cent or to 255."""
    volume = read_image(path, path).volume
    finite = np.nan_to_num(volume.values.astype(np.float32), posinf=0)
    values = np.maximum(finite, 0)
    maximum = values.max()
    if maximum == 0:
        raise InputError(f"{path}: is empty. Give a map of a tissue's probability.")
    full_scale = next((scale for scale, highest in _HIGHEST_ON_SCALE.items() if maximum <= highest), maximum)
    return Volume(values / np.float32(full_scale), volume.grid)


def with_map_located(subject: Subject) -> Subject:
    """With an absolute path for the grey-matter map, if the table has one, as a worker may start elsewhere."""
    column = column_among(subject.cells, GREY_COLUMNS)
    if column is None:
        return subject
    path = located(subject.cells[column], subject.origin)
    return replace(subject, cells={**subject.cells, column: path})


def _given_map(subject: Subject) -> str | None:
    """The path of the subject's own grey-matter map, if the table has a column of them."""
    column = column_among(subject.cells, GREY_COLUMNS)
    if column is None:
        return None
    if not subject.cells[column]:
        raise InputError(f"{subject.origin}: gives no grey-matter map for {subject.name}. Fill in its path.")
    return subject.cells[column]


@dataclass(frozen=True)
class GreyMapper:
    """A worker's part in VBM: it brings one subject's registration and grey-matter maps up to date."""

    registrar: Registrar
    priors: tuple[str, ...]
    """The template's maps of grey and white matter. Empty if the table has the subjects' own maps."""
    grid: Grid
    """That of the analysis."""
    fwhm_mm: float
    recipe: str
    """The fingerprint of the priors and the smoothing."""

    def __call__(self, subject: Subject) -> Outcome:
        summary, new_result = self.registrar.update(subject)
        row = row_of(subject, summary)
        if is_usable(row):
            amount = self._update_maps(subject, summary, new_result)
            if self.grid.dimension == 2:
                row["grey_mm2"] = amount
            else:
                row["grey_mm3"] = amount
        return Outcome(row, resumed=new_result is None, outdated=self.registrar.is_outdated(summary))

    def _update_maps(self, subject: Subject, summary: Summary, new_result: Result | None) -> float:
        """Makes the maps, unless an earlier run's are valid. Gives the subject's amount of grey matter."""
        folder = self.registrar.output / subject.folder
        given_map = _given_map(subject)
        map_content = None if given_map is None else fingerprints.content(given_map)
        recipe = fingerprints.digest_of(self.recipe, (self.registrar.recipe, summary["study"]["content"], map_content))
        if revision_of(summary) != FIRST_REVISION:  # whose stored fingerprints do not hold it
            recipe = fingerprints.digest_of(recipe, revision_of(summary))
        record = read_record(folder / _RECORD)
        if record.get("recipe") == recipe and (folder / MODULATED).is_file() and (folder / SMOOTHED).is_file():
            return float(record["volume"])

        # The record vouches for the maps, so it goes first and comes back last.
        (folder / _RECORD).unlink(missing_ok=True)
        result = new_result or load(folder)
        grey = self._classified(subject, result) if given_map is None else probabilities(given_map)
        (modulated,) = warp_volumes([grey], result.transform, result._fixed_grid, Sampling(modulate=True))
        if not modulated.values.any():
            raise InputError(f"{given_map}: lies outside {subject.scan}. Give a map in that scan's space.")
        write_image(modulated, folder / MODULATED)
        write_image(modulated.smoothed(self.grid, self.fwhm_mm / _FWHM_PER_SIGMA), folder / SMOOTHED)

        amount = float(grey.values.sum(dtype=float) * grey.grid.voxel_volume)
        write_record({"recipe": recipe, "volume": amount}, folder / _RECORD)
        return amount

    def _classified(self, subject: Subject, result: Result) -> Volume:
        """The probability of grey matter in the scan's own space, to which the priors are carried."""
        image = prepare(read_image(subject.scan, subject.name)).image
        grey_prior, white_prior = (
            warp_volume(probabilities(path), result.inverse, image.grid).values for path in self.priors
        )
        return grey_matter(image, grey_prior, white_prior, subject.scan)
