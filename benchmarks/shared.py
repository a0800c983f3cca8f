"""The data folder that every benchmark takes: `data/` holds the scans, and `tools/` the scorer, peers and cases."""

import argparse
import importlib
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="holds data/ and tools/")
    return parser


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
