"""Studies on processes and on a cluster, and what happens when one of them dies."""

import json
import os
import signal
import subprocess
import time

import psutil
import pytest
from distributed import Client, LocalCluster

import brainwarp as bw
from brainwarp.studies.running import workers as execution
from brainwarp.studies.running.workers import Execution, Failure
from cohorts import people, saved, stamps, table
from commands import COMMAND, run, succeed

COUNT = 12


@pytest.fixture(scope="module")
def inputs(section, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    return [saved(section, folder / "fixed.nii.gz"), *people(section, folder, COUNT)]


@pytest.fixture(scope="module")
def local(inputs, tmp_path_factory):
    return bw.cohort(inputs[0], inputs[1:], tmp_path_factory.mktemp("local")).folder


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def finished(folder):
    return [path.parent for path in folder.glob("subjects/s*/summary.json")]


def started(*arguments):
    return subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.DEVNULL)


def assert_same_files(output, reference):
    """But for the seconds, which the summary and the report tell."""
    names = [
        {p.relative_to(folder) for p in stamps(folder) if ".brainwarp-" not in str(p)} for folder in (output, reference)
    ]
    assert names[0] == names[1]
    for name in names[0]:
        found, expected = (output / name).read_bytes(), (reference / name).read_bytes()
        if name.name == "summary.json":
            assert json.loads(found) | {"seconds": 0} == json.loads(expected) | {"seconds": 0}
        elif name.name != "report.html":
            assert found == expected, name


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_writes_the_same_files_as_the_local_run(inputs, local, tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        workers = client.run(os.getpid)
        command = started("cohort", *inputs, "-o", tmp_path / "out", "--scheduler", cluster.scheduler_address)
        wait_until(lambda: finished(tmp_path / "out"))
        os.kill(workers[next(address for address, tasks in client.processing().items() if tasks)], signal.SIGKILL)
        assert len(finished(tmp_path / "out")) < COUNT
        assert command.wait(300) == 0
        assert_same_files(tmp_path / "out", local)

        study = bw.cohort(inputs[0], inputs[1:], tmp_path / "again", client=client)
        assert_same_files(study.folder, local)


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_command_leaves_no_worker_and_goes_on_where_it_was(blow, inputs, local, tmp_path):
    command = started("cohort", *inputs, "-o", tmp_path, "--jobs", 2)
    wait_until(lambda: len(finished(tmp_path)) >= 2)
    command.send_signal(signal.SIGSTOP)
    assert "another study is running" in run("cohort", *inputs, "-o", tmp_path).stderr
    workers = psutil.Process(command.pid).children()
    command.send_signal(blow)
    command.send_signal(signal.SIGCONT)
    assert command.wait(300) != 0

    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(gone, workers)))
    before = {folder: stamps(folder) for folder in finished(tmp_path)}
    assert 2 <= len(before) < COUNT
    succeed("cohort", *inputs, "-o", tmp_path)
    assert {folder: stamps(folder) for folder in before} == before
    assert len(table(tmp_path / "scores.tsv")) == COUNT
    assert_same_files(tmp_path, local)


def test_a_task_that_kills_its_process_or_raises_costs_no_other_task():
    def work(number):
        if number == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        return 12 // (number - 5)

    with Execution(jobs=2).started(8, 1) as workers:
        answers = dict(workers.map("", work, range(8)))
    assert "died" in answers.pop(3).message
    assert answers.pop(5) == Failure("ZeroDivisionError: integer division or modulo by zero.")
    assert answers == {0: -3, 1: -3, 2: -4, 4: -12, 6: 12, 7: 6}


@pytest.mark.parametrize(
    ("free_gb", "tasks", "jobs", "threads", "expected"),
    [
        (64, 99, None, None, (16, 1)),
        (4.5, 99, None, None, (4, 4)),
        (64, 2, None, None, (2, 8)),
        (0.1, 9, None, None, (1, 16)),
        (64, 99, None, 4, (4, 4)),
        (64, 99, 3, None, (3, 5)),
    ],
)
def test_sixteen_cores_are_shared_out_within_the_memory(free_gb, tasks, jobs, threads, expected, monkeypatch):
    monkeypatch.setattr(execution.loky, "cpu_count", lambda: 16)
    monkeypatch.setattr(execution, "available_bytes", lambda: free_gb * 1e9)
    assert execution.budget(tasks, 197 * 233 * 189, jobs, threads) == expected
