"""What a method tells the outside while it runs: progress, timings, history and warnings."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

Progress = Callable[[str, float], None]
"""Called with a stage's name, and the share of that stage that is done."""


@dataclass
class Monitor:
    progress: Progress | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Choices that were made for the user, which need no action."""
    details: dict[str, Any] = field(default_factory=dict)
    """Further keys of the summary."""
    runner_up: float | None = None
    """Of the pose search: the merit of the best pose that is far from the winner, as a share of the winner's."""
    _stage: str = ""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self._stage, start = name, time.perf_counter()
        self.advance(0)
        yield
        self.advance(1)
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start

    def advance(self, done: float) -> None:
        if self.progress is not None:
            self.progress(self._stage, done)

    def record(self, spacing_mm: float, costs: list[float], **counts: int) -> None:
        """One level of the present stage."""
        level = {"stage": self._stage, "spacing_mm": float(spacing_mm), "costs": [float(c) for c in costs]}
        self.history.append({**level, **counts})


@contextmanager
def progress_display(wanted: bool | Progress | None) -> Iterator[Progress | None]:
    """The user's function, or a bar on standard error. For None, only on a terminal or in a notebook."""
    if callable(wanted) or wanted is False:
        yield wanted or None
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
