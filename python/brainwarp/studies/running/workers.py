"""Tasks on local processes or on a Dask cluster. Both are executors of the standard library's kind."""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import loky

from ... import _core
from ..._support.checks import require_whole
from ..._support.errors import InputError, cause_of
from ..._support.memory import available_bytes
from ..._support.monitor import Progress, progress_display

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_DIED = "Its worker died, most likely for lack of memory. Give each job more, or use a smaller image."


@dataclass(frozen=True)
class Failure:
    message: str


def _guarded(work: Callable[[Task], Answer], task: Task, threads: int) -> Answer | Failure:
    try:
        with _core.ThreadLimit(threads):
            return work(task)
    except InputError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("Memory ran out. Run fewer jobs at once, or use a smaller image.")
    except Exception as error:  # whatever one scan does, the rest go on
        return Failure(f"{type(error).__name__}: {cause_of(error)}.")


class _Pool(Protocol):
    threads: int

    def room(self) -> int:
        """How many tasks may be under way."""

    def submit(self, *call: Any) -> Future[Any]: ...

    def close(self) -> None: ...


def _serve(driver: int) -> None:
    """A worker leaves Ctrl-C to its driver, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _Processes:
    def __init__(self, jobs: int, threads: int) -> None:
        self._jobs, self.threads = jobs, threads
        self._executor: Any = None

    def room(self) -> int:
        return self._jobs

    def submit(self, *call: Any) -> Future[Any]:
        if self._executor is None:
            limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
            self._executor = loky.ProcessPoolExecutor(
                self._jobs, initializer=_serve, initargs=(os.getpid(),), env=limits
            )
        try:
            future: Future[Any] = self._executor.submit(*call)
        except BrokenProcessPool:
            self.close()
            return self.submit(*call)
        return future

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
        self._executor = None


class _Cluster:
    """Dask itself gives the tasks of a dead worker to another."""

    def __init__(self, client: Any, threads: int) -> None:
        self.threads, self._client = threads, client
        self._executor = client.get_executor(pure=False)
        self._room, self._counted = 0, -float("inf")

    def room(self) -> int:
        """A backlog lets an adaptive cluster grow."""
        if time.monotonic() > self._counted + 10:
            self._room, self._counted = 32 + 2 * sum(self._client.nthreads().values()), time.monotonic()
        return self._room

    def submit(self, *call: Any) -> Future[Any]:
        future: Future[Any] = self._executor.submit(*call)
        return future

    def close(self) -> None:
        self._executor.shutdown(wait=False)


def _lost(error: BaseException) -> Failure:
    if isinstance(error, BrokenProcessPool) or type(error).__name__ == "KilledWorker":
        return Failure(_DIED)
    raise InputError(
        f"The workers cannot go on ({type(error).__name__}: {cause_of(error)}). Check that they are up and have "
        "this BrainWarp, and run the study again."
    ) from error


@dataclass(frozen=True)
class Workers:
    _pool: _Pool
    progress: Progress | None

    def map(
        self, stage: str, work: Callable[[Task], Answer], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Answer | Failure]]:
        """In the order in which they finish."""
        for done, pair in enumerate(self._answers(stage, work, tasks), 1):
            yield pair
            self._advance(stage, done / len(tasks))

    def _advance(self, stage: str, done: float) -> None:
        if self.progress is not None:
            self.progress(stage, done)

    def _answers(
        self, stage: str, work: Callable[[Task], Answer], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Answer | Failure]]:
        self._advance(stage, 0)
        pool, waiting, suspects = self._pool, deque(tasks), list[Task]()
        running: dict[Future[Any], Task] = {}
        while waiting or running:
            while waiting and len(running) < pool.room():
                running[pool.submit(_guarded, work, waiting[0], pool.threads)] = waiting[0]
                waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, error = running.pop(future), _error_of(future)
                if isinstance(error, BrokenProcessPool):
                    suspects.append(task)
                else:
                    yield task, future.result() if error is None else _lost(error)
        # A dead process takes its whole pool along, so each task that was under way gets a second try, alone.
        for task in suspects:
            error = _error_of(future := pool.submit(_guarded, work, task, pool.threads))
            yield task, future.result() if error is None else _lost(error)


def _error_of(future: Future[Any]) -> BaseException | None:
    try:
        return future.exception()
    except CancelledError as error:
        return error


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A scheduler needs Dask. Run: pip install 'itk-brainwarp[cluster]'") from error
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there ({cause_of(error)}). Check the address."
        ) from error


def budget(tasks: int, voxels: int, jobs: int | None, threads: int | None) -> tuple[int, int]:
    """Processes, and the threads of each. Processes scale better, so threads only take the cores that are left."""
    cores, job_bytes = loky.cpu_count(), 250e6 + 90 * min(voxels, 12e6)
    jobs = max(min(jobs or min(cores // (threads or 1), int(available_bytes() / job_bytes)), tasks), 1)
    return jobs, threads or max(cores // jobs, 1)


@dataclass(frozen=True)
class Execution:
    """A user's wishes."""

    jobs: int | None = None
    threads: int | None = None
    client: Any = None
    progress: bool | Progress | None = None

    def __post_init__(self) -> None:
        for name, value in (("jobs", self.jobs), ("threads", self.threads)):
            if value is not None:
                require_whole(name, value, 1, 1024)
        if self.client is None:
            return
        if not isinstance(self.client, str) and not hasattr(self.client, "get_executor"):
            raise InputError(f"client is {self.client!r}. Give a dask.distributed Client, or a scheduler's address.")
        if self.jobs is not None:
            raise InputError("A cluster's workers set the number of jobs. Leave out jobs, or the scheduler.")

    @contextmanager
    def started(self, tasks: int, voxels: int) -> Iterator[Workers]:
        """For about that many tasks at a time, on a fixed image of that many voxels."""
        with ExitStack() as stack:
            pool: _Pool
            if self.client is None:
                pool = _Processes(*budget(tasks, voxels, self.jobs, self.threads))
                # loky replaces a worker that has grown, and says so.
                warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="loky")
            else:
                given = not isinstance(self.client, str)
                pool = _Cluster(
                    self.client if given else stack.enter_context(_connected(self.client)), self.threads or 1
                )
            stack.callback(pool.close)
            yield Workers(pool, stack.enter_context(progress_display(self.progress)))
