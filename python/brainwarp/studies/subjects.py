"""The subjects of a study and their scans, from paths, a table or a BIDS dataset."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from .._support.errors import InputError
from ..io import bids, tables
from ..io.paths import PathName, absolute

# Headers that are recognised, in order of preference.
_SCAN_COLUMNS = ("scan", "path", "image", "file", "filename", "t1", "t1w")
_NAME_COLUMNS = ("subject", "subject_id", "participant_id", "participant", "id", "name")

_IMAGE_SUFFIX = re.compile(r"\.(nii|hdr|img|mgz|mgh|mnc|nrrd|nhdr|mha|mhd|dcm|tiff?|png|jpe?g)(\.gz)?$", re.I)

_NumberedRows = dict[int, list[str]]


@dataclass(frozen=True, slots=True)
class Subject:
    """A person in a study, with one scan."""

    name: str
    scan: str
    """An absolute path. Empty if the table gives none."""
    named: bool = False
    """Whether the user gave the name, so that it stays the subject's when the scan changes."""
    cells: dict[str, str] = field(default_factory=dict)
    """The subject's other cells in the table, by their columns' headers."""
    origin: str = ""
    """The path of the table or the BIDS dataset that lists the subject, if one does."""
    in_dataset: str = ""
    """The scan's path within that BIDS dataset."""
    folder: str = ""
    """Where the results go, relative to the study's folder. Empty until that is opened."""


def require_scan(subject: Subject) -> None:
    if not subject.scan:
        raise InputError(f"{subject.origin}: gives no scan for {subject.name}. Fill in its path.")


def gather(scans: PathName | Iterable[PathName], suffix: str = "T1w") -> list[Subject]:
    """The subjects of any mix of images, tables and BIDS datasets. A scan that is listed twice counts once."""
    paths = list(scans) if isinstance(scans, Iterable) and not isinstance(scans, str) else [scans]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("A study takes files, which its workers read. Save the images, and give their paths.")

    by_name: dict[str, dict[str, Subject]] = {}
    for path in paths:
        for subject in _from_path(absolute(path), suffix):
            by_scan = by_name.setdefault(subject.name, {})
            first_listed = by_scan.setdefault(subject.scan, subject)
            if first_listed.cells != subject.cells:
                raise InputError(f"{subject.origin}: has {subject.name} twice, with different values. Keep one row.")
    if not by_name:
        raise InputError("There are no scans. Give their paths, a table of them, or a BIDS folder.")

    subjects = []
    for by_scan in by_name.values():
        namesakes = list(by_scan.values())
        subjects += _told_apart(namesakes) if len(namesakes) > 1 else namesakes
    return subjects


def _told_apart(namesakes: list[Subject]) -> list[Subject]:
    """With the parts of their scans' paths that differ put before their name."""
    scans = [Path(subject.scan) for subject in namesakes]
    paths = [(*scan.parent.parts, scan.name) for scan in scans]
    shared_parts = set(paths[0]).intersection(*paths)
    renamed = []
    for subject, parts in zip(namesakes, paths, strict=True):
        own_parts = [part for part in parts if part not in shared_parts]
        renamed.append(replace(subject, name="_".join([*own_parts, subject.name]), named=False))
    return renamed


def _from_path(path: str, suffix: str) -> list[Subject]:
    if path.lower().endswith(tables.SUFFIXES):
        return _from_table(path)
    if os.path.isdir(path) and bids.is_dataset(Path(path)):  # noqa: PTH112 (never raises)
        return _from_dataset(path, suffix)
    return [Subject(name=_stem(path), scan=path)]


def _from_dataset(dataset: str, suffix: str) -> list[Subject]:
    return [
        Subject(
            name=_stem(str(scan)),
            scan=str(scan),
            named=True,
            origin=dataset,
            in_dataset=scan.relative_to(dataset).as_posix(),
        )
        for scan in bids.scans_of(Path(dataset), suffix)
    ]


def _from_table(table: str) -> list[Subject]:
    rows = _without_title(tables.read_rows(Path(table)))
    header, rows = _split_header(rows, table)
    scan_column = column_among(header, _SCAN_COLUMNS)
    name_column = column_among(header, _NAME_COLUMNS)
    if scan_column is None:
        raise InputError(f"{table}: has no column of scans, only {', '.join(filter(None, header))}. Name one scan.")

    subjects = []
    for number, row in rows.items():
        if any(row[len(header) :]):
            raise InputError(f"{table}: row {number} has more cells than the first. Quote cells that hold a delimiter.")
        padded_row = row + [""] * len(header)
        cells = {column: cell for column, cell in zip(header, padded_row, strict=False) if column}
        scan = located(cells.pop(scan_column), table)
        given_name = "" if name_column is None else cells.pop(name_column)
        name = given_name or _stem(scan) or f"row {number}"
        subjects.append(Subject(name=name, scan=scan, named=bool(given_name), cells=cells, origin=table))
    return subjects


def _without_title(rows: _NumberedRows) -> _NumberedRows:
    """Any rows above the header are a title, unless one of them names an image."""
    for top, row in rows.items():
        if column_among(row, _SCAN_COLUMNS):
            return {number: cells for number, cells in rows.items() if number >= top}
        if any(_IMAGE_SUFFIX.search(cell) for cell in row):
            break
    return rows


def _split_header(rows: _NumberedRows, table: str) -> tuple[list[str], _NumberedRows]:
    """The header, and the rows of subjects. A bare list of scans is given a header."""
    top, first_row = next(iter(rows.items()))
    scan_positions = [position for position, cell in enumerate(first_row) if _looks_like_scan(cell, table)]
    if scan_positions and column_among(first_row, _SCAN_COLUMNS) is None:
        header = [""] * len(first_row)
        header[scan_positions[0]] = "scan"
        return header, rows

    for key, count in Counter(column_key(cell) for cell in first_row if cell).items():
        if count > 1:
            raise InputError(f"{table}: has two columns named {key}. Rename one.")
    return first_row, {number: row for number, row in rows.items() if number != top}


def _looks_like_scan(cell: str, table: str) -> bool:
    """Whether it is the name of an image file, or the path of a folder such as a DICOM series'."""
    if _IMAGE_SUFFIX.search(cell):
        return True
    return "/" in cell and Path(located(cell, table)).is_dir()


def _stem(scan: str) -> str:
    return _IMAGE_SUFFIX.sub("", Path(scan).name)


def column_key(header: str) -> str:
    """The same for "Subject ID", "subject-id" and "subject_id"."""
    return re.sub(r"[\s-]+", "_", header.casefold())


def column_among(headers: Iterable[str], wanted_keys: Sequence[str]) -> str | None:
    """The header, as the table spells it, of the first wanted column that it has."""
    by_key = {column_key(header): header for header in headers}
    return next((by_key[key] for key in wanted_keys if key in by_key), None)


def located(cell: str, table: str) -> str:
    """The absolute path that a table's cell means.

    A relative path starts from the table's folder, or failing that from the current one. It may be written as on
    Windows.
    """
    if not cell:
        return ""
    candidates = []
    for start in (Path(table).parent, Path.cwd()):
        for spelling in (cell, cell.replace("\\", "/")):
            candidates.append(absolute(start / os.path.expanduser(spelling)))  # noqa: PTH111 (never raises)
    return next(filter(os.path.lexists, candidates), candidates[0])
