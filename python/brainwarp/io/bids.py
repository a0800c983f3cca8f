"""BIDS: the scans of a dataset, and the names of their derivatives."""

import json
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from .. import __version__
from .._support.errors import InputError
from .images import TEMPLATE
from .staging import staged_file, write_text

_DESCRIPTION = "dataset_description.json"
_TEMPLATE_SPACE = "MNI152NLin2009aSym"
_REPLACED_ENTITIES = ("space-", "res-", "desc-")  # true of a scan, but not of its registered copy


def is_dataset(folder: Path) -> bool:
    """Whether the folder describes itself as a BIDS dataset, or is laid out as one."""
    return (folder / _DESCRIPTION).is_file() or any(folder.glob("sub-*/anat")) or any(folder.glob("sub-*/ses-*/anat"))


def scans_of(dataset: Path, suffix: str) -> list[Path]:
    """The dataset's NIfTI files with a BIDS suffix such as "T1w", sorted.

    A link to a file that has not been fetched counts, so that it is reported.
    """
    endings = (f"_{suffix}.nii", f"_{suffix}.nii.gz")
    scans = []
    for folder in [*dataset.glob("sub-*/*/"), *dataset.glob("sub-*/ses-*/*/")]:
        if folder.is_dir():
            scans += [path for path in folder.iterdir() if path.name.startswith("sub-") and path.name.endswith(endings)]
    if not scans:
        raise InputError(
            f"{dataset}: has no sub-*/anat/sub-*_{suffix}.nii.gz. Check the folder, or name another suffix."
        )
    return sorted(scans)


def _stem(path: str) -> str:
    """A file's name without any of its extensions."""
    return Path(path).name.partition(".")[0]


def space_of(fixed: str) -> str:
    """The label of the `space-` entity for images that were registered to this one."""
    if fixed == TEMPLATE:
        return _TEMPLATE_SPACE
    label = _stem(fixed)
    if label.startswith("tpl-"):  # as TemplateFlow names its files
        label = label.removeprefix("tpl-").partition("_")[0]
    return re.sub(r"[^A-Za-z0-9]", "", label) or "fixed"


def require_ours(output: Path, dataset: Path) -> None:
    """Refuses to write into the scans' own dataset, or into another tool's."""
    description = output / _DESCRIPTION
    is_foreign = description.is_file() and b'"BrainWarp"' not in description.read_bytes()
    if is_foreign or output.resolve() == dataset.resolve():
        raise InputError(
            f"{output}: is another BIDS dataset. Choose a new folder, such as derivatives/brainwarp in it."
        )


def _write_json(content: Mapping[str, object], path: Path) -> None:
    write_text(json.dumps(content, indent=1) + "\n", path)


def describe(output: Path, dataset: Path, ignored: list[str]) -> None:
    """Marks `output` as a derivative of `dataset`. The BIDS validator is told to skip the `ignored` patterns."""
    description = {
        "Name": "BrainWarp registrations",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "BrainWarp", "Version": __version__}],
        "DatasetLinks": {"raw": dataset.as_uri()},
    }
    _write_json(description, output / _DESCRIPTION)
    patterns = [*ignored, "*_xfm.h5"]
    write_text("\n".join(patterns) + "\n", output / ".bidsignore")


def _size_and_time(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _link_or_copy(source: Path, target: Path) -> None:
    """A hard link, which costs no space, or a copy where the file system has none."""
    if target.exists() and _size_and_time(source) == _size_and_time(target):
        return
    with staged_file(target) as partial:
        try:
            os.link(source, partial)
        except OSError:
            shutil.copy2(source, partial)


def publish(output: Path, scan: str, space: str, warped: Path, forward: Path, inverse: Path) -> None:
    """Gives the files of one registration their BIDS names. The transforms are named as in fMRIPrep.

    Args:
        output: The derivative dataset.
        scan: The moving image's path within its own dataset.
        space: The fixed image's label, from `space_of`.
        warped: The moving image on the fixed grid.
        forward: The transform that brings images into that space.
        inverse: The transform that brings images out of it.
    """
    *entities, suffix = _stem(scan).split("_")
    prefix = "_".join(entity for entity in entities if not entity.startswith(_REPLACED_ENTITIES))
    folder = output / Path(scan).parent
    image_stem = f"{prefix}_space-{space}_desc-preproc_{suffix}"

    _link_or_copy(warped, folder / f"{image_stem}.nii.gz")
    _link_or_copy(forward, folder / f"{prefix}_from-{suffix}_to-{space}_mode-image_xfm.h5")
    _link_or_copy(inverse, folder / f"{prefix}_from-{space}_to-{suffix}_mode-image_xfm.h5")
    sidecar = folder / f"{image_stem}.json"
    if not sidecar.exists():
        _write_json({"SkullStripped": False, "Sources": [f"bids:raw:{scan}"]}, sidecar)
