"""One subject's part in VBM: register, take grey matter, modulate and smooth."""

from dataclasses import dataclass, replace

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Grid, Volume
from ..io.images import read_image, write_image
from ..preparation.prepare import prepare
from ..result import Result, load
from ..transform.resampling import Sampling, resampled, warp_volume
from .cohort import Registrar
from .design import GREY_COLUMNS
from .running import fingerprints
from .running.folder import Row, is_usable, read_record, row_of, write_record
from .subjects import Subject, column_among, located
from .tissue import grey_matter

MODULATED, SMOOTHED = "grey_modulated.nii.gz", "grey_smoothed.nii.gz"

_RECORD = "grey.json"
_FWHM_PER_SIGMA = 2.3548


def probabilities(path: str) -> Volume:
    """From 0 to 1, though the file may count in per cent or to 255."""
    volume = read_image(path, path).volume
    values = np.maximum(np.nan_to_num(volume.values.astype(np.float32), posinf=0), 0)
    if (most := values.max()) == 0:
        raise InputError(f"{path}: is empty. Give a map of a tissue's probability.")
    # Interpolation overshoots, and modulation more so. One subject's map must not be read on another scale for that.
    full = next((top for top, limit in ((1, 10), (100, 160), (255, 500)) if most <= limit), most)
    return Volume(values / np.float32(full), volume.grid)


@dataclass(frozen=True)
class GreyMapper:
    registrar: Registrar
    priors: tuple[str, ...]
    """Of grey and white matter; none if the table has maps."""
    grid: Grid
    """Of the analysis."""
    fwhm_mm: float
    recipe: str

    def __call__(self, member: Subject) -> Row:
        summary, result = self.registrar.update(member)
        if not is_usable(row := row_of(member, summary)):
            return row
        folder, given = self.registrar.output / member.folder, self._given(member)
        sources = self.registrar.recipe, summary["study"]["content"], given and fingerprints.content(given)
        recipe, record = fingerprints.digest_of(self.recipe, sources), read_record(folder / _RECORD)
        if record.get("recipe") != recipe or not all((folder / name).is_file() for name in (MODULATED, SMOOTHED)):
            (folder / _RECORD).unlink(missing_ok=True)
            result = result or load(folder)
            grey = probabilities(given) if given else self._classified(member, result)
            (modulated,) = resampled([grey], result.transform, result._fixed_grid, Sampling(modulate=True))
            if not modulated.values.any():
                raise InputError(f"{given}: lies outside {member.scan}. Give a map in that scan's space.")
            write_image(modulated, folder / MODULATED)
            write_image(modulated.smoothed(self.grid, self.fwhm_mm / _FWHM_PER_SIGMA), folder / SMOOTHED)
            record = {"recipe": recipe, "volume": float(grey.values.sum(dtype=float) * grey.grid.voxel_volume)}
            write_record(record, folder / _RECORD)
        return {**row, f"grey_mm{self.grid.dimension}": record["volume"]}

    def _given(self, member: Subject) -> str | None:
        if (column := column_among(member.cells, GREY_COLUMNS)) is None:
            return None
        if not member.cells[column]:
            raise InputError(f"{member.origin}: gives no grey-matter map for {member.name}. Fill in its path.")
        return member.cells[column]

    def _classified(self, member: Subject, result: Result) -> Volume:
        image = prepare(read_image(member.scan, member.name)).image
        grey, white = (warp_volume(probabilities(path), result.inverse, image.grid).values for path in self.priors)
        return grey_matter(image, grey, white, member.scan)


def with_maps_located(member: Subject) -> Subject:
    """Its map's path is made absolute, as a worker may start elsewhere."""
    if (column := column_among(member.cells, GREY_COLUMNS)) is None:
        return member
    return replace(member, cells={**member.cells, column: located(member.cells[column], member.origin)})
