"""A registration among threads and processes, and when it is interrupted."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import SimpleITK as sitk
from threadpoolctl import threadpool_info, threadpool_limits

import brainwarp as bw
from phantoms import pulled, random_warp

QUICK = bw.Diffeo(iterations=(5, 3))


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


@pytest.mark.slow
def test_threads_pickling_and_saving_change_no_voxel(pair, result, tmp_path):
    result.save(tmp_path)
    for other in (registered(pair, 2), registered(pair, 3), pickle.loads(pickle.dumps(result)), bw.load(tmp_path)):
        np.testing.assert_array_equal(voxels(other, pair), voxels(result, pair))


@pytest.mark.slow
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


@pytest.mark.slow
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
