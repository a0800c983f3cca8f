"""Where tasks run: on local processes or on a Dask cluster. Both give the standard library's futures."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager
from typing import Protocol, TypeVar

import loky

from ..._support.errors import InputError, cause_of

Answer = TypeVar("Answer")

# The cores are shared out among the jobs already, so numerical libraries must not start threads of their own.
_SERIAL_LIBRARIES = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}

_DRIVER_CHECK_SECONDS = 0.1  # about how long a worker outlives a killed driver

_TASKS_PER_CLUSTER_THREAD = 2  # one that runs, and one that is ready
_CLUSTER_BACKLOG = 32  # further tasks, which let an adaptive cluster grow
_CLUSTER_RECOUNT_SECONDS = 10  # between questions to the scheduler about the cluster's size


class Pool(Protocol):
    def capacity(self) -> int:
        """How many tasks may be under way at once."""

    def submit(self, work: Callable[..., Answer], *arguments: object) -> Future[Answer]:
        """Starts `work(*arguments)` on a worker."""

    def close(self) -> None:
        """Ends the pool without waiting for the tasks that are under way."""


class ProcessPool:
    """Local processes. They start with the first task, and afresh after one of them has died."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._executor: loky.ProcessPoolExecutor | None = None

    def capacity(self) -> int:
        return self._jobs

    def submit(self, work: Callable[..., Answer], *arguments: object) -> Future[Answer]:
        if self._executor is None:
            self._executor = loky.ProcessPoolExecutor(
                self._jobs, initializer=_follow_driver, initargs=(os.getpid(),), env=_SERIAL_LIBRARIES
            )
        try:
            future: Future[Answer] = self._executor.submit(work, *arguments)
        except BrokenProcessPool:
            self.close()
            return self.submit(work, *arguments)
        return future

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
        self._executor = None


def _follow_driver(driver_pid: int) -> None:
    """Makes a worker leave Ctrl-C to its driver, and not outlive it."""

    def exit_when_orphaned() -> None:
        while os.getppid() == driver_pid:
            time.sleep(_DRIVER_CHECK_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_when_orphaned, daemon=True).start()


class DaskClient(Protocol):
    """What a study uses of a `dask.distributed.Client`."""

    def get_executor(self, *, pure: bool) -> Executor: ...

    def nthreads(self) -> Mapping[str, int]: ...


class ClusterPool:
    """A Dask cluster. Dask itself gives the tasks of a dead worker to another."""

    def __init__(self, client: DaskClient) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._threads = 0
        self._counted_at = -math.inf

    def capacity(self) -> int:
        if time.monotonic() > self._counted_at + _CLUSTER_RECOUNT_SECONDS:
            self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return _CLUSTER_BACKLOG + _TASKS_PER_CLUSTER_THREAD * self._threads

    def submit(self, work: Callable[..., Answer], *arguments: object) -> Future[Answer]:
        return self._executor.submit(work, *arguments)

    def close(self) -> None:
        self._executor.shutdown(wait=False)


def connect(address: str) -> AbstractContextManager[DaskClient]:
    """A client of the Dask scheduler at that address."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A scheduler needs Dask. Run: pip install 'itk-brainwarp[cluster]'") from error
    try:
        client: AbstractContextManager[DaskClient] = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there ({cause_of(error)}). Check the address."
        ) from error
    return client
