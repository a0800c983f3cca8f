"""The data folder that every benchmark takes: `data/` holds the scans, and `tools/` the scorer, peers and cases."""

import argparse
import importlib
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import SimpleITK as sitk

FIDUCIALS = {
    **{f"mindboggle/{k}_t1": f"mindboggle/{k}_afids.fcsv" for k in ("04", "06", "07")},
    "templates/colin27_ch2": "templates/tpl-Colin27_afids.fcsv",
    "templates/tpl-MNI152NLin2009cAsym_res-02_T1w": "templates/tpl-MNI152NLin2009cAsym_afids.fcsv",
}


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="holds data/ and tools/")
    return parser


def run_experiments(description: str | None, experiments: Sequence[Callable[[Path], None]]) -> None:
    by_name = {experiment.__name__: experiment for experiment in experiments}
    parser = arguments(description)
    parser.add_argument("--only", nargs="+", choices=by_name, default=by_name)
    options = parser.parse_args()
    for name in options.only:
        by_name[name](options.folder)


def read(folder: Path, name: str) -> sitk.Image:
    return sitk.ReadImage(folder / "data" / (name if name.endswith(".png") else f"{name}.nii.gz"), sitk.sitkFloat32)


def cropped(image: sitk.Image) -> sitk.Image:
    """To what is not zero, and 12 voxels about it."""
    used = np.argwhere(sitk.GetArrayViewFromImage(image))[:, ::-1]
    box = tuple(slice(int(low), int(high) + 1) for low, high in zip(used.min(axis=0), used.max(axis=0), strict=True))
    return sitk.ConstantPad(image[box], [12] * len(box), [12] * len(box))


def with_values(image: sitk.Image, values: np.ndarray) -> sitk.Image:
    result = sitk.GetImageFromArray(values.astype(np.float32))
    result.CopyInformation(image)
    return result


def timed(*images_and_method: Any, **others: Any) -> tuple[Any, float]:
    """A registration, and its seconds."""
    from brainwarp import register

    start = time.perf_counter()
    return register(*images_and_method, **others), time.perf_counter() - start


def tool(folder: Path, name: str) -> ModuleType:
    sys.path.insert(0, str(folder / "tools"))
    return importlib.import_module(name)


def print_row(cells: Iterable[object]) -> None:
    """Of a Markdown table."""
    print("|", " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def print_header(names: Sequence[str]) -> None:
    print()
    print_row(names)
    print_row(["---"] * len(names))
