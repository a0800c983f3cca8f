"""Runs a study's tasks side by side, so that one which fails, or kills its worker, costs no other."""

import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TypeVar

import loky

from ... import _core
from ..._support.checks import require_whole
from ..._support.errors import InputError, cause_of
from ..._support.memory import available_bytes
from ..._support.monitor import Progress, progress_display
from .pools import ClusterPool, DaskClient, Pool, ProcessPool, connect

logger = logging.getLogger(__name__)

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_MOST_JOBS_OR_THREADS = 1024

# The memory that one job is taken to need: a base, and so much for each voxel of the fixed image, up to a limit.
_BYTES_PER_JOB = 250e6
_BYTES_PER_VOXEL = 90
_MOST_VOXELS_COUNTED = 12e6


@dataclass(frozen=True)
class Failure:
    """Stands for the answer of a task that gave none."""

    message: str


@dataclass(frozen=True)
class Execution:
    """How the user wants a study to be run. `cohort` describes the fields."""

    jobs: int | None = None
    threads: int | None = None
    client: DaskClient | str | None = None
    progress: bool | Progress | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None:
            require_whole("jobs", self.jobs, 1, _MOST_JOBS_OR_THREADS)
        if self.threads is not None:
            require_whole("threads", self.threads, 1, _MOST_JOBS_OR_THREADS)
        if self.client is None:
            return
        if not isinstance(self.client, str) and not hasattr(self.client, "get_executor"):
            raise InputError(f"client is {self.client!r}. Give a dask.distributed Client, or a scheduler's address.")
        if self.jobs is not None:
            raise InputError("A cluster's workers set the number of jobs. Leave out jobs, or the scheduler.")

    @contextmanager
    def started(self, tasks: int, voxels: int) -> Iterator["Workers"]:
        """Workers for about that many tasks at a time, on a fixed image of that many voxels."""
        with ExitStack() as stack:
            pool: Pool
            if self.client is None:
                jobs, threads = budget(tasks, voxels, self.jobs, self.threads)
                pool = ProcessPool(jobs)
                logger.info("Workers: local processes (jobs: %d, threads of each: %d)", jobs, threads)
                # loky replaces a worker that has grown, and says so.
                warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="loky")
            else:
                threads = self.threads or 1
                client = stack.enter_context(connect(self.client)) if isinstance(self.client, str) else self.client
                pool = ClusterPool(client)
                logger.info("Workers: a Dask cluster (threads of each job: %d)", threads)
            stack.callback(pool.close)
            progress = stack.enter_context(progress_display(self.progress))
            yield Workers(pool, threads, progress)


def budget(tasks: int, voxels: int, jobs: int | None, threads: int | None) -> tuple[int, int]:
    """The number of processes, and of the threads of each, where the user has left them open.

    Processes scale better, so threads only take the cores that are left.
    """
    cores = loky.cpu_count()
    if jobs is None:
        job_bytes = _BYTES_PER_JOB + _BYTES_PER_VOXEL * min(voxels, _MOST_VOXELS_COUNTED)
        jobs_by_memory = int(available_bytes() / job_bytes)
        jobs_by_cores = cores // (threads or 1)
        jobs = min(jobs_by_cores, jobs_by_memory)
    jobs = max(min(jobs, tasks), 1)
    if threads is None:
        threads = max(cores // jobs, 1)
    return jobs, threads


class Workers:
    """A pool that is ready for tasks, each of which may use `threads` threads."""

    def __init__(self, pool: Pool, threads: int, progress: Progress | None) -> None:
        self._pool = pool
        self._threads = threads
        self._progress = progress

    def map(
        self, stage: str, work: Callable[[Task], Answer], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Answer | Failure]]:
        """Each task with its answer, in the order in which they finish. `stage` labels the progress bar."""
        self._advance(stage, 0)
        for done, (task, future) in enumerate(self._futures(work, tasks), 1):
            yield task, _answer_of(future)
            self._advance(stage, done / len(tasks))

    def _futures(
        self, work: Callable[[Task], Answer], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Future[Answer | Failure]]]:
        """Keeps the pool full, and gives each task with the future of its last try."""
        waiting = deque(tasks)
        running: dict[Future[Answer | Failure], Task] = {}
        interrupted: list[Task] = []
        while waiting or running:
            while waiting and len(running) < self._pool.capacity():
                task = waiting.popleft()
                running[self._submit(work, task)] = task
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task = running.pop(future)
                if isinstance(_error_of(future), BrokenProcessPool):
                    interrupted.append(task)
                else:
                    yield task, future

        # A dead process takes its whole pool along, so each task that was under way gets a second try, alone.
        for task in interrupted:
            logger.info("A worker died, so a task that was under way runs again, alone")
            yield task, self._submit(work, task)

    def _submit(self, work: Callable[[Task], Answer], task: Task) -> Future[Answer | Failure]:
        future: Future[Answer | Failure] = self._pool.submit(_run_guarded, work, task, self._threads)
        return future

    def _advance(self, stage: str, done: float) -> None:
        if self._progress is not None:
            self._progress(stage, done)


def _run_guarded(work: Callable[[Task], Answer], task: Task, threads: int) -> Answer | Failure:
    """What a worker runs."""
    try:
        with _core.ThreadLimit(threads):
            return work(task)
    except InputError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("Memory ran out. Run fewer jobs at once, or use a smaller image.")
    except Exception as error:  # whatever one scan does, the rest go on
        return Failure(f"{type(error).__name__}: {cause_of(error)}.")


def _error_of(future: Future[Answer]) -> BaseException | None:
    try:
        return future.exception()
    except CancelledError as error:
        return error


def _answer_of(future: Future[Answer | Failure]) -> Answer | Failure:
    """Waits for it. A task's own errors come back as a `Failure`, so an exception here is the pool's."""
    error = _error_of(future)
    if error is None:
        return future.result()
    # Dask's exception is known by its name, as Dask may not be installed.
    if isinstance(error, BrokenProcessPool) or type(error).__name__ == "KilledWorker":
        return Failure("Its worker died, most likely for lack of memory. Give each job more, or use a smaller image.")
    raise InputError(
        f"The workers cannot go on ({type(error).__name__}: {cause_of(error)}). Check that they are up and have "
        "this BrainWarp, and run the study again."
    ) from error
