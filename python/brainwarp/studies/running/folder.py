"""A study's folder: its lock, where each subject goes, the table of scores and the page of thumbnails."""

import fcntl
import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from ..._support.errors import InputError, cause_of
from ...io.paths import PathName, absolute
from ...io.staging import check_writable, write_text
from ...io.tables import write_table
from ...report.painting import Picture
from ...report.study_index import Entry, render_index
from ..subjects import Subject
from .rows import Row, columns_of, is_usable, worst_first

FORMAT_VERSION = 1

MANIFEST = "study.json"
SCORES = "scores.tsv"
INDEX = "index.html"
SUBJECTS = "subjects"

_LONGEST_FOLDER_NAME = 60  # characters; at four bytes each, still within the 255 that file systems allow

# The manifest knows a subject by the name that the user gave, or else by the scan's path.
_BY_NAME = "subject:"
_BY_SCAN = "scan:"


@dataclass(frozen=True)
class Study:
    """What `cohort`, `template` and `vbm` return: where the results are, and how each subject fared.

    Example:
        >>> study = bw.cohort("mni152", "subjects.csv", "out")  # doctest: +SKIP
        >>> for row in study.failed:  # doctest: +SKIP
        ...     print(row["subject"], row["reasons"])
    """

    folder: Path
    """The study's folder, as an absolute path."""
    subjects: tuple[Row, ...]
    """The rows of scores.tsv, worst first.

    Each is a dictionary. "subject" is the name, "scan" the scan's path, and "folder" the subject's results within the
    study's folder. "status" is "good", "doubtful", "failed" or "error", and "reasons" says why. The scores are "edges",
    "correlation", "overlap", "jacobian_min", "jacobian_sd_log" and "folded_percent"; after an error they are None.
    `vbm` adds the amount of grey matter, as "grey_mm3" ("grey_mm2" for slices).
    """

    @property
    def failed(self) -> tuple[Row, ...]:
        """The rows of the subjects whose scan could not be used, or whose registration failed."""
        return tuple(row for row in self.subjects if not is_usable(row))

    def __repr__(self) -> str:
        return f"<Study of {len(self.subjects)} subjects, {len(self.failed)} failed: {self.folder}>"


def read_record(path: Path) -> dict[str, Any]:
    """One of a study's JSON files, as `json` parses it. Empty if the file is not there yet."""
    try:
        record: dict[str, Any] = json.loads(path.read_text("utf-8"))
        is_newer = record["format_version"] > FORMAT_VERSION
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path}: cannot be read ({cause_of(error)}). Delete it, or choose another folder.") from error
    if is_newer:
        raise InputError(f"{path}: is from a newer BrainWarp. Upgrade to go on with this study.")
    return record


def write_record(record: Mapping[str, object], path: Path) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1)
    write_text(text + "\n", path)


def require_shared(path: Path) -> None:
    """Checks, on a worker, that it sees a path which the driver has made."""
    if not path.exists():
        raise InputError(f"{path}: the worker cannot see it. Put the output on a disk that all the machines share.")


@contextmanager
def open_study(output: PathName, subjects: Sequence[Subject]) -> Iterator[tuple[Path, list[Subject]]]:
    """Makes and locks the study's folder. Gives its path, and the subjects with their own folders filled in."""
    folder = Path(absolute(output))
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        recorded_names = read_record(folder / MANIFEST).get("folders", {})
        names = _folder_names(subjects, recorded_names)
        write_record({"folders": names}, folder / MANIFEST)
        yield folder, [replace(subject, folder=f"{SUBJECTS}/{names[_key(subject)]}") for subject in subjects]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another study is running in it. Wait, or choose another folder.") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)


def _key(subject: Subject) -> str:
    if subject.named or not subject.scan:
        return _BY_NAME + subject.name
    return _BY_SCAN + subject.scan


def _folder_names(subjects: Sequence[Subject], recorded_names: Mapping[str, str]) -> dict[str, str]:
    """The name of a folder for each key. A subject keeps their folder whoever joins or leaves the study.

    Only a scan that is no longer at its path gives up its folder. If it has merely moved, it finds that again by name.
    """
    present = {_key(subject) for subject in subjects}
    names = {key: name for key, name in recorded_names.items() if key in present or not _is_vanished_scan(key)}
    taken = {name.casefold() for name in names.values()}
    for subject in sorted(subjects, key=_key):
        if _key(subject) not in names:
            name = _free_name(subject.name, taken)
            names[_key(subject)] = name
            taken.add(name.casefold())
    return names


def _is_vanished_scan(key: str) -> bool:
    return key.startswith(_BY_SCAN) and not Path(key.removeprefix(_BY_SCAN)).exists()


def _free_name(wanted: str, taken: set[str]) -> str:
    """A name that is safe in a path, and differs from those taken by more than its case."""
    safe = re.sub(r"[^\w.-]+", "_", wanted).strip("._-")
    stem = safe[-_LONGEST_FOLDER_NAME:] or "subject"
    name = stem
    number = 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem}-{number}"
    return name


def conclude(folder: Path, title: str, rows: Iterable[Row], pictures: Iterable[Picture] = ()) -> Study:
    """Writes scores.tsv and index.html."""
    ranked = worst_first(rows)
    columns = columns_of(ranked)
    full_rows = [{column: row.get(column) for column in columns} for row in ranked]
    write_table(columns, [row.values() for row in full_rows], folder / SCORES)

    entries = [_index_entry(row) for row in ranked]
    write_text(render_index(title, entries, pictures), folder / INDEX)
    return Study(folder, cast(tuple[Row, ...], tuple(full_rows)))


def _index_entry(row: Row) -> Entry:
    return Entry(
        name=row["subject"],
        status=row["status"],
        reasons=row["reasons"],
        scores={"edges": row.get("edges"), "correlation": row.get("correlation")},
        folder=row["folder"],
    )


def warn_of_failures(study: Study) -> None:
    """For a public function to call. The warning points at that function's caller."""
    if study.failed:
        warnings.warn(f"{study!r} See {study.folder / INDEX}.", stacklevel=3)
