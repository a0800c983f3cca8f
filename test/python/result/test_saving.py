"""Saving that is cut short by a signal, a kill or a full disk."""

import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import threading

import pytest
import SimpleITK as sitk

import brainwarp as bw
from commands import COMMAND, run
from phantoms import pulled

QUICK = bw.Diffeo(iterations=(5, 3))


FILES = ["inverse.h5", "report.html", "summary.json", "transform.h5", "warped.nii.gz"]


@pytest.mark.slow
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_while_writing_leaves_nothing(brain, sent, status, tmp_path):
    sitk.WriteImage(brain, scan := tmp_path / "scan.nii")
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


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["result", "o.nii.gz", "o.nii", "o.mgz", "o.nrrd", "o.mha", "o.tif", "t.h5", "t.tfm", "t.mat", "t.nii.gz"]
)
def test_a_full_disk_gets_one_line_and_keeps_the_earlier_output(two_results, name, tmp_path):
    room_bytes = {"t.tfm": 100, "t.mat": 100, "t.nii.gz": 1000}.get(name, 20_000)  # the field of a shift packs well

    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, [room_bytes] * 2)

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
