"""The scans of a study, from paths, a table or a BIDS dataset."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from .._support.errors import InputError
from ..io import bids, tables
from ..io.paths import PathName, absolute

_SCAN_COLUMNS = ("scan", "path", "image", "file", "filename", "t1", "t1w")
_NAME_COLUMNS = ("subject", "subject_id", "participant_id", "participant", "id", "name")
_IMAGE = re.compile(r"\.(nii|hdr|img|mgz|mgh|mnc|nrrd|nhdr|mha|mhd|dcm|tiff?|png|jpe?g)(\.gz)?$", re.I)


@dataclass(frozen=True, slots=True)
class Subject:
    name: str
    scan: str
    """An absolute path, or nothing if its table gives none."""
    named: bool = False
    """Whether the user gave the name, so that it stays the subject's when the scan changes."""
    cells: dict[str, str] = field(default_factory=dict)
    """The other columns of its table."""
    origin: str = ""
    """Its table or its BIDS dataset."""
    in_dataset: str = ""
    """Its path within that dataset."""
    folder: str = ""
    """Within the study's folder."""


def column_key(header: str) -> str:
    return re.sub(r"[\s-]+", "_", header.casefold())


def column_among(headers: Iterable[str], wanted: Sequence[str]) -> str | None:
    keys = {column_key(header): header for header in headers}
    return next((keys[key] for key in wanted if key in keys), None)


def located(cell: str, table: str) -> str:
    """A relative path starts from its table, or failing that from here."""
    if not cell:
        return ""
    spellings = [os.path.expanduser(text) for text in (cell, cell.replace("\\", "/"))]  # noqa: PTH111 (never raises)
    places = [absolute(start / text) for start in (Path(table).parent, Path.cwd()) for text in spellings]
    return next(filter(os.path.lexists, places), places[0])


def _stem(scan: str) -> str:
    return _IMAGE.sub("", Path(scan).name)


def _header(table: str, first: list[str]) -> list[str]:
    if repeated := [key for key, count in Counter(map(column_key, filter(None, first))).items() if count > 1]:
        raise InputError(f"{table}: has two columns named {repeated[0]}. Rename one.")
    return first


def _from_table(table: str) -> list[Subject]:
    rows = tables.read_rows(Path(table))
    top = next((k for k, row in rows.items() if column_among(row, _SCAN_COLUMNS) or any(map(_IMAGE.search, row))), 0)
    if top and column_among(rows[top], _SCAN_COLUMNS):  # any rows above it are a title
        rows = {k: row for k, row in rows.items() if k >= top}
    first = next(iter(rows.values()))
    paths = [cell for cell in first if _IMAGE.search(cell) or ("/" in cell and Path(located(cell, table)).is_dir())]
    if paths and column_among(first, _SCAN_COLUMNS) is None:  # a bare list
        header = ["scan" if k == first.index(paths[0]) else "" for k in range(len(first))]
    else:
        header = _header(table, rows.pop(next(iter(rows))))
    scans, names = column_among(header, _SCAN_COLUMNS), column_among(header, _NAME_COLUMNS)
    if scans is None:
        raise InputError(f"{table}: has no column of scans, only {', '.join(filter(None, header))}. Name one scan.")
    members = []
    for number, row in rows.items():
        if any(row[len(header) :]):
            raise InputError(f"{table}: row {number} has more cells than the first. Quote cells that hold a delimiter.")
        cells = {key: cell for key, cell in zip(header, row + [""] * len(header), strict=False) if key}
        scan, name = located(cells.pop(scans), table), cells.pop(names or "", "")
        members.append(Subject(name or _stem(scan) or f"row {number}", scan, bool(name), cells, table))
    return members


def _from_path(path: str, suffix: str) -> list[Subject]:
    if path.lower().endswith(tables.SUFFIXES):
        return _from_table(path)
    if os.path.isdir(path) and bids.is_dataset(Path(path)):  # noqa: PTH112 (never raises)
        return [
            Subject(_stem(str(scan)), str(scan), True, origin=path, in_dataset=scan.relative_to(path).as_posix())
            for scan in bids.scans_of(Path(path), suffix)
        ]
    return [Subject(_stem(path), path)]


def _told_apart(twins: list[Subject]) -> list[Subject]:
    """By the parts of their paths that differ."""
    paths = [(*Path(member.scan).parent.parts, Path(member.scan).name) for member in twins]
    shared = set(paths[0]).intersection(*paths)
    return [
        replace(member, name="_".join([*(part for part in path if part not in shared), member.name]), named=False)
        for member, path in zip(twins, paths, strict=True)
    ]


def gather(scans: PathName | Iterable[PathName], suffix: str = "T1w") -> list[Subject]:
    given = list(scans) if isinstance(scans, Iterable) and not isinstance(scans, str) else [scans]
    if not all(isinstance(item, str | os.PathLike) for item in given):
        raise InputError("A study takes files, which its workers read. Save the images, and give their paths.")
    by_name: dict[str, dict[str, Subject]] = {}
    for member in (member for item in given for member in _from_path(absolute(item), suffix)):
        if by_name.setdefault(member.name, {}).setdefault(member.scan, member).cells != member.cells:
            raise InputError(f"{member.origin}: has {member.name} twice, with different values. Keep one row.")
    if not by_name:
        raise InputError("There are no scans. Give their paths, a table of them, or a BIDS folder.")
    groups = (list(twins.values()) for twins in by_name.values())
    return [member for twins in groups for member in (_told_apart(twins) if len(twins) > 1 else twins)]
