"""What a registration tells the outside while it runs: progress, timings, history, choices and warnings."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypedDict

from .summary import ChannelDescription, Decisions, Level, Posterior

logger = logging.getLogger("brainwarp")

Progress = Callable[[str, float], None]
"""Called with a stage's name, and the share of that stage that is done."""


class Details(TypedDict, total=False):
    """The keys of the summary that only some methods have."""

    channels: list[ChannelDescription]
    posterior: Posterior
    correspondence: Decisions


@dataclass
class Monitor:
    """Collects the parts of the summary that the stages write, and logs them under `brainwarp`."""

    progress: Progress | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    history: list[Level] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Choices that were made for the user, which need no action."""
    details: Details = field(default_factory=lambda: Details())
    runner_up: float | None = None
    """Of the pose search: the merit of the best pose that is far from the winner, as a share of the winner's."""
    _stage: str = ""
    _started: float = field(default_factory=time.perf_counter)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Times a stage, and logs the choices that were made in it."""
        self._stage = name
        earlier_notes = len(self.notes)
        start = time.perf_counter()
        self.advance(0)
        yield
        self.advance(1)
        elapsed = time.perf_counter() - start
        self.seconds[name] = self.seconds.get(name, 0) + elapsed
        for note in self.notes[earlier_notes:]:
            logger.info("%s: %s", name, note)
        logger.info("%s: done in %.2f s", name, elapsed)

    def advance(self, done: float) -> None:
        """Reports the share of the present stage that is done."""
        if self.progress is not None:
            self.progress(self._stage, done)

    def record(self, spacing_mm: float, costs: Iterable[float], bases: int | None = None) -> None:
        """Adds one level of the present stage to the history."""
        level = Level(stage=self._stage, spacing_mm=float(spacing_mm), costs=[float(cost) for cost in costs])
        if bases is not None:
            level["bases"] = bases
        self.history.append(level)
        logger.debug("%s: a level of %.3g mm, with %d costs", self._stage, spacing_mm, len(level["costs"]))

    def total_seconds(self) -> float:
        return time.perf_counter() - self._started


@contextmanager
def progress_display(wanted: bool | Progress | None) -> Iterator[Progress | None]:
    """The user's function, or a bar on standard error. For None, only on a terminal or in a notebook."""
    if callable(wanted):
        yield wanted
        return
    if wanted is False:
        yield None
        return
    from rich import console, progress

    screen = console.Console(stderr=True)
    if wanted is None and not (screen.is_terminal or screen.is_jupyter):
        yield None
        return
    columns = progress.TextColumn("{task.description:<10}"), progress.BarColumn(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=screen, transient=True) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def show(stage: str, done: float) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=1)
            bars.update(tasks[stage], completed=done)

        yield show
