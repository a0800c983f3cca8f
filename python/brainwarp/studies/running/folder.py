"""A study's folder: where each subject goes, the table of scores and the page of thumbnails."""

import fcntl
import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from ..._support.errors import InputError, cause_of
from ...io.paths import PathName, absolute
from ...io.staging import check_writable, write_text
from ...io.tables import write_table
from ...report import studies as pages
from ...report.painting import Picture
from ..subjects import Subject

FORMAT_VERSION = 1
MANIFEST, SCORES, INDEX, SUBJECTS = "study.json", "scores.tsv", "index.html", "subjects"

_WORST_FIRST = ("error", "failed", "doubtful", "good")
_COLUMNS = ("subject", "status", "edges", "correlation", "overlap", "jacobian_min", "jacobian_sd_log", "folded_percent")

Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    """What `cohort`, `template` and `vbm` return."""

    folder: Path
    subjects: tuple[Row, ...]
    """The rows of scores.tsv, worst first."""

    @property
    def failed(self) -> tuple[Row, ...]:
        """The subjects whose scan could not be used, or whose registration failed."""
        return tuple(row for row in self.subjects if not is_usable(row))

    def __repr__(self) -> str:
        return f"<Study of {len(self.subjects)} subjects, {len(self.failed)} failed: {self.folder}>"


def is_usable(row: Row) -> bool:
    return row["status"] in _WORST_FIRST[2:]


def error_row(member: Subject, message: str) -> Row:
    return {"subject": member.name, "status": "error", "reasons": message, "scan": member.scan, "folder": ""}


def row_of(member: Subject, summary: dict[str, Any]) -> Row:
    verdict, scores, jacobian = summary["verdict"], summary["scores"], summary["jacobian"]
    values = member.name, verdict["grade"], verdict["evidence"]["edges"], scores["correlation_after"], scores["overlap"]
    return {
        **dict(zip(_COLUMNS, (*values, jacobian["min"], jacobian["sd_log"], jacobian["folded_percent"]), strict=True)),
        "reasons": " ".join([*verdict["reasons"], *summary["warnings"]]),
        "scan": member.scan,
        "folder": member.folder,
    }


def read_record(path: Path) -> dict[str, Any]:
    """One of a study's JSON files, or nothing if it is not there yet."""
    try:
        record: dict[str, Any] = json.loads(path.read_text("utf-8"))
        newer = record["format_version"] > FORMAT_VERSION
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path}: cannot be read ({cause_of(error)}). Delete it, or choose another folder.") from error
    if newer:
        raise InputError(f"{path}: is from a newer BrainWarp. Upgrade to go on with this study.")
    return record


def write_record(record: dict[str, Any], path: Path) -> None:
    write_text(json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1) + "\n", path)


def require_shared(path: Path) -> None:
    """For a worker, with a path that the driver has made."""
    if not path.exists():
        raise InputError(f"{path}: the worker cannot see it. Put the output on a disk that all the machines share.")


def _key(member: Subject) -> str:
    return f"subject:{member.name}" if member.named or not member.scan else f"scan:{member.scan}"


def _placed(members: Sequence[Subject], known: dict[str, str]) -> tuple[list[Subject], dict[str, str]]:
    """A subject keeps its folder whatever joins the study. A scan that has moved finds its own again by name."""
    present = set(map(_key, members))
    kept = {k: v for k, v in known.items() if k in present or not k.startswith("scan:") or Path(k[5:]).exists()}
    taken = {name.casefold() for name in kept.values()}
    for member in sorted(members, key=_key):
        if _key(member) not in kept:
            stem = re.sub(r"[^\w.-]+", "_", member.name).strip("._-")[-60:] or "subject"
            names = (f"{stem}-{k}" if k > 1 else stem for k in count(1))
            kept[_key(member)] = next(name for name in names if name.casefold() not in taken)
            taken.add(kept[_key(member)].casefold())
    return [replace(member, folder=f"{SUBJECTS}/{kept[_key(member)]}") for member in members], kept


@contextmanager
def opened(output: PathName, members: Sequence[Subject]) -> Iterator[tuple[Path, list[Subject]]]:
    """The folder, for this study alone, and the members with their places in it."""
    check_writable(folder := Path(absolute(output)))
    folder.mkdir(parents=True, exist_ok=True)
    lock = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another study is running in it. Wait, or choose another folder.") from None
        members, places = _placed(members, read_record(folder / MANIFEST).get("folders", {}))
        write_record({"folders": places}, folder / MANIFEST)
        yield folder, members
    finally:
        os.close(lock)


def conclude(folder: Path, title: str, rows: Iterable[Row], pictures: Iterable[Picture] = ()) -> Study:
    ranked = sorted(rows, key=lambda r: (_WORST_FIRST.index(r["status"]), r.get("edges") or 0, r["subject"], r["scan"]))
    last = ("reasons", "scan", "folder")
    header = [*dict.fromkeys([*_COLUMNS, *(key for row in ranked for key in row if key not in last)]), *last]
    write_table(header, (map(row.get, header) for row in ranked), folder / SCORES)
    write_text(pages.index(title, ranked, pictures), folder / INDEX)
    return Study(folder, tuple({key: row.get(key) for key in header} for row in ranked))


def announced(study: Study) -> Study:
    """For a public function to return."""
    if study.failed:
        warnings.warn(f"{study!r} See {study.folder / INDEX}.", stacklevel=3)
    return study
