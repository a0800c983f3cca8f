"""BIDS: the scans of a dataset, and the names of their derivatives."""

import json
import os
import re
import shutil
from pathlib import Path

from .. import __version__
from .._support.errors import InputError
from .images import TEMPLATE
from .staging import staged_file, write_text

_DESCRIPTION = "dataset_description.json"


def is_dataset(folder: Path) -> bool:
    return (folder / _DESCRIPTION).is_file() or any(folder.glob("sub-*/anat")) or any(folder.glob("sub-*/ses-*/anat"))


def scans_of(dataset: Path, suffix: str) -> list[Path]:
    """A link to a file that has not been fetched counts, so that it is reported."""
    folders = [*dataset.glob("sub-*/*/"), *dataset.glob("sub-*/ses-*/*/")]
    endings = f"_{suffix}.nii", f"_{suffix}.nii.gz"
    scans = sorted(
        path
        for folder in folders
        if folder.is_dir()
        for path in folder.iterdir()
        if path.name.startswith("sub-") and path.name.endswith(endings)
    )
    if not scans:
        raise InputError(
            f"{dataset}: has no sub-*/anat/sub-*_{suffix}.nii.gz. Check the folder, or name another suffix."
        )
    return scans


def space_of(fixed: str) -> str:
    if fixed == TEMPLATE:
        return "MNI152NLin2009aSym"
    name = Path(fixed).name.partition(".")[0]
    return re.sub(r"[^A-Za-z0-9]", "", name[4:].partition("_")[0] if name.startswith("tpl-") else name) or "fixed"


def require_ours(output: Path, dataset: Path) -> None:
    """Neither the scans' dataset nor another tool's may be written into."""
    foreign = (path := output / _DESCRIPTION).is_file() and b'"BrainWarp"' not in path.read_bytes()
    if foreign or output.resolve() == dataset.resolve():
        raise InputError(
            f"{output}: is another BIDS dataset. Choose a new folder, such as derivatives/brainwarp in it."
        )


def describe(output: Path, dataset: Path, ignored: list[str]) -> None:
    description = {
        "Name": "BrainWarp registrations",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "BrainWarp", "Version": __version__}],
        "DatasetLinks": {"raw": dataset.as_uri()},
    }
    write_text(json.dumps(description, indent=1) + "\n", output / _DESCRIPTION)
    write_text("".join(f"{pattern}\n" for pattern in [*ignored, "*_xfm.h5"]), output / ".bidsignore")


def _link(source: Path, target: Path) -> None:
    """A second name costs no space. Where the file system has none, it is a copy."""
    if target.exists():
        ours, theirs = source.stat(), target.stat()
        if (ours.st_size, ours.st_mtime_ns) == (theirs.st_size, theirs.st_mtime_ns):
            return
    with staged_file(target) as partial:
        try:
            os.link(source, partial)
        except OSError:
            shutil.copy2(source, partial)


def publish(output: Path, scan: str, space: str, warped: Path, forward: Path, inverse: Path) -> None:
    """`scan` is the source's path within its dataset. The transforms are named as in fMRIPrep."""
    *parts, suffix = Path(scan).name.partition(".")[0].split("_")
    stem = "_".join(part for part in parts if not part.startswith(("space-", "res-", "desc-")))
    folder, image = output / Path(scan).parent, f"{stem}_space-{space}_desc-preproc_{suffix}"
    _link(warped, folder / f"{image}.nii.gz")
    _link(forward, folder / f"{stem}_from-{suffix}_to-{space}_mode-image_xfm.h5")
    _link(inverse, folder / f"{stem}_from-{space}_to-{suffix}_mode-image_xfm.h5")
    if not (sidecar := folder / f"{image}.json").exists():
        write_text(json.dumps({"SkullStripped": False, "Sources": [f"bids:raw:{scan}"]}, indent=1) + "\n", sidecar)
