"""Threads, processes, interrupts, kills and full disks."""

import multiprocessing
import os
import pickle
import resource
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from threadpoolctl import threadpool_info, threadpool_limits

import brainwarp as bw
from commands import COMMAND, run
from phantoms import pulled, random_warp

QUICK = bw.Diffeo(iterations=(5, 3))
FILES = ["inverse.h5", "report.html", "summary.json", "transform.h5", "warped.nii.gz"]


@pytest.fixture(scope="module")
def pair(brain):
    return pulled(brain, random_warp(brain, 1, 6, 15)), brain


def voxels(result, pair):
    return [sitk.GetArrayFromImage(image) for image in (result.to_fixed(pair[1]), result.to_moving(pair[0]))]


def registered(pair, threads=None):
    return bw.register(*pair, QUICK, threads=threads)


@pytest.fixture(scope="module")
def result(pair):
    return registered(pair, 1)


def test_threads_pickling_and_saving_change_no_voxel(pair, result, tmp_path):
    result.save(tmp_path)
    for other in (registered(pair, 2), registered(pair, 3), pickle.loads(pickle.dumps(result)), bw.load(tmp_path)):
        np.testing.assert_array_equal(voxels(other, pair), voxels(result, pair))


def test_python_threads_register_side_by_side(pair, result):
    with ThreadPoolExecutor(2) as pool:
        for other in pool.map(registered, [pair] * 2):
            np.testing.assert_array_equal(voxels(other, pair), voxels(result, pair))


def test_blas_has_one_thread_during_a_run_and_its_own_number_after_it(section):
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    during = set()
    with threadpool_limits(2, "blas"):
        bw.register(section, section, "rigid", progress=lambda *_: during.update(counts()))
        assert 1 in during
        assert counts() == {2}


def test_other_python_threads_run_during_a_level(pair):
    """With the switch interval out of reach, the other thread runs only if the engine gives up the GIL."""
    turns, seen, done, interval = [0], set(), threading.Event(), sys.getswitchinterval()

    def spin():
        while not done.wait(1e-4):
            turns[0] += 1

    sys.setswitchinterval(1e3)
    threading.Thread(target=spin).start()
    try:
        bw.register(*pair, progress=lambda stage, _: seen.add(turns[0] * (stage == "warp")))
    finally:
        done.set()
        sys.setswitchinterval(interval)
    assert len(seen) > 20


def in_child(pair, folder):
    registered(pair).save(folder)
    return bw.load(folder)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_child_process_registers_after_its_parent_has(pair, result, start, tmp_path):
    with multiprocessing.get_context(start).Pool(1) as pool:
        other = pool.apply_async(in_child, (pair, tmp_path)).get(300)
    np.testing.assert_array_equal(voxels(other, pair), voxels(result, pair))


@pytest.mark.parametrize("method", ["diffeo", "wendland", "adaptive-bases", "dct", "consistent", "template-matching"])
def test_an_interrupt_ends_the_run_where_it_is_and_nothing_is_printed(section, method, capfd):
    stages = []

    def interrupt(stage, done):
        stages.append(stage)
        if stage not in ("read", "pose", "affine") and 0 < done < 1:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        bw.register(pulled(section, random_warp(section, 1, 6, 15)), section, method, progress=interrupt)
    assert "score" not in stages
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_while_writing_leaves_nothing(pair, sent, status, tmp_path):
    sitk.WriteImage(pair[1], scan := tmp_path / "scan.nii")
    with subprocess.Popen(
        [*COMMAND, "register", scan, scan, "-o", tmp_path / "out"], stderr=subprocess.PIPE
    ) as process:
        while process.poll() is None and not list(tmp_path.glob(".*/*/transform.h5")):
            threading.Event().wait(0.002)
        process.send_signal(sent)
        assert b"Traceback" not in process.stderr.read()
    assert (process.returncode, [path.name for path in tmp_path.iterdir()]) == (status, ["scan.nii"])


@pytest.fixture(scope="module")
def two_results(section, tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    for shift in (3, 9):
        bw.register(pulled(section, sitk.TranslationTransform(2, (shift, 0))), section, QUICK).save(folder / str(shift))
    return folder / "3", folder / "9"


def contents(folder):
    return {name: (folder / name).read_bytes() for name in FILES}


def save_until_killed(result, folder, calls):
    def count(_frame, event, function):
        nonlocal calls
        calls -= event == "c_call" and function.__name__ in ("open", "write", "mkdir", "rename", "replace", "rmdir")
        if calls < 0:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.setprofile(count)
    result.save(folder)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_kill_at_any_moment_of_saving_leaves_the_old_result_or_the_new(two_results, tmp_path):
    old, new = map(bw.load, two_results)
    wholes, outcomes = [contents(folder) for folder in two_results], []
    for calls in range(1000):
        old.save(tmp_path / "out")
        assert sorted(os.listdir(tmp_path / "out")) == FILES  # noqa: PTH208
        child = multiprocessing.get_context("fork").Process(
            target=save_until_killed, args=(new, tmp_path / "out", calls)
        )
        child.start()
        child.join()
        assert all(
            content in (wholes[0][name], wholes[1][name]) for name, content in contents(tmp_path / "out").items()
        )
        bw.load(tmp_path / "out").save(tmp_path / "seen")
        outcomes.append(wholes.index(contents(tmp_path / "seen")))
        if child.exitcode == 0:
            break
    assert outcomes == sorted(outcomes)
    assert min(outcomes.count(0), outcomes.count(1)) > 5


@pytest.mark.parametrize(
    "name", ["result", "o.nii.gz", "o.nii", "o.mgz", "o.nrrd", "o.mha", "o.tif", "t.h5", "t.tfm", "t.mat", "t.nii.gz"]
)
def test_a_full_disk_gets_one_line_and_keeps_the_earlier_output(two_results, name, tmp_path):
    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, [100 if name in ("t.tfm", "t.mat") else 20_000] * 2)

    source, image = two_results[0], two_results[1] / "warped.nii.gz"
    earlier = tmp_path / ("result/transform.h5" if name == "result" else name)
    earlier.parent.mkdir(exist_ok=True)
    earlier.write_text("earlier")
    sitk.WriteTransform(sitk.AffineTransform([1.1, 0.1, 0.2, 0.9], [3, 4]), affine := source.parent / "a.tfm")
    arguments = {"r": ["register", image, image], "o": ["apply", source, image], "t": ["convert", source]}[name[0]]
    arguments = ["convert", affine] if name in ("t.tfm", "t.mat") else arguments
    done = run(*arguments, "-o", tmp_path / name, preexec_fn=fill_disk)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, f"{name}: cannot be written" in line) == (2, True)
    assert [path for path in tmp_path.rglob("*") if path != earlier.parent] == [earlier]
    assert earlier.read_text() == "earlier"


def test_a_result_of_format_1_opens_whole():
    """Written in that format, for a made-up slice that had been moved by (3, -2) mm. Never remake it."""
    folder = Path(__file__).parent / "data" / "result-format-1"
    result, points = bw.load(folder), np.array([[0.0, 10], [20, -15]])
    stock = sitk.ReadTransform(folder / "transform.h5")
    np.testing.assert_allclose(result.to_moving(points), [stock.TransformPoint(p) for p in points], atol=1e-9)
    np.testing.assert_allclose(result.to_moving(points) - points, [[3, -2]] * 2, atol=0.5)
    np.testing.assert_allclose(result.inverse(result.transform(points)), points, atol=0.1)
    assert (result.verdict, result.summary["method"]) == ("good", "diffeo")
    warped = sitk.ReadImage(folder / "warped.nii.gz")
    assert result.to_fixed(warped).GetSize() == warped.GetSize()
