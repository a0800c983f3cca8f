import csv
import gzip
import json
import os
import pty
import resource
import subprocess
import sys

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from nilearn.datasets import load_mni152_template

import brainwarp as bw
from commands import COMMAND, run, succeed
from phantoms import TEMPLATES, boxes, pulled, with_values
from scanfiles import write_enhanced_dicom, write_minc2


@pytest.fixture(scope="module")
def files(tmp_path_factory, head, section):
    folder = tmp_path_factory.mktemp("scans")
    sitk.WriteImage(head, folder / "head.nii.gz")
    sitk.WriteImage(head, folder / "head.nrrd")
    sitk.WriteImage(section, folder / "slice.nii")
    sitk.WriteImage(pulled(section, sitk.TranslationTransform(2, (6, -4))), folder / "shifted.nii")
    sitk.WriteImage(head * 0, folder / "empty.nii")
    sitk.WriteImage(head * 0 + 7, folder / "constant.nii")
    sitk.WriteImage(sitk.JoinSeries(head, head), folder / "series.nii")
    sitk.WriteImage(head, folder / "head.nii")
    sitk.WriteImage(head, folder / "head.mha")
    for suffix in ("z.mha", "z.nrrd"):
        sitk.WriteImage(head, folder / f"head.{suffix}", useCompression=True)
    for suffix in ("png", "jpg", "tif"):
        sitk.WriteImage(sitk.Cast(section, sitk.sitkUInt8), folder / f"head.{suffix}")
    nibabel.save(nibabel.load(folder / "head.nii"), folder / "head.mgz")
    write_enhanced_dicom(head, folder / "head.dcm")
    write_minc2(head, folder / "head.mnc")
    for whole in folder.glob("head.*"):
        content = whole.read_bytes()
        (folder / whole.name.replace("head", "truncated")).write_bytes(content[: len(content) // 2])
    content = (folder / "head.nii.gz").read_bytes()
    (folder / "flipped.nii.gz").write_bytes(content[:50_000] + bytes([content[50_000] ^ 1]) + content[50_001:])
    for side in (30_000, 900, 300):
        header = nibabel.Nifti1Header()
        header.set_data_shape((side,) * 3)
        (folder / f"claims{side}.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(10_000)))
    (folder / "claims.nrrd").write_bytes(
        b"NRRD0004\ntype: float\ndimension: 3\nsizes: 900 900 900\nendian: little\nencoding: gz\n\n"
    )
    os.mkfifo(folder / "pipe.nii")
    (folder / "hollow").mkdir()
    (folder / "blank.nii").touch()
    (folder / "notes.txt").write_text("not an image")
    return folder


@pytest.mark.slow
def test_a_whole_head_lands_on_mni152(tmp_path):
    done = run("register", "mni152", f"{TEMPLATES}/ch2.nii.gz", "-o", tmp_path / "out")
    assert (done.returncode, done.stderr) == (0, "")
    assert str(tmp_path / "out" / "report.html") in done.stdout
    template, warped = load_mni152_template(resolution=1), nibabel.load(tmp_path / "out" / "warped.nii.gz")
    np.testing.assert_allclose(warped.affine, template.affine, atol=1e-4)
    inside = template.get_fdata() > 0
    assert np.corrcoef(template.get_fdata()[inside], warped.get_fdata()[inside])[0, 1] > 0.9
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["jacobian"]["lower_bound"] > 0


def test_apply_carries_images_and_labels_both_ways(files, section, tmp_path):
    assert (
        run("register", files / "shifted.nii", files / "slice.nii", "-o", tmp_path, "--method", "rigid", "-q").stdout
        == ""
    )
    labels = with_values(section, (sitk.GetArrayFromImage(section) // 50).astype(np.int16) * 1000)
    sitk.WriteImage(labels, tmp_path / "labels.nii")
    for source, target, options in (
        ("labels.nii", "there.nii.gz", []),
        ("there.nii.gz", "back.nrrd", ["--to", "moving"]),
    ):
        assert run("apply", tmp_path, tmp_path / source, "-o", tmp_path / target, "--labels", *options).returncode == 0
    there = sitk.Resample(labels, sitk.TranslationTransform(2, (6, -4)), sitk.sitkNearestNeighbor)
    for name, expected in (("there.nii.gz", there), ("back.nrrd", labels)):
        np.testing.assert_array_equal(
            sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / name)), sitk.GetArrayFromImage(expected), strict=True
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent.nii", "no such file"),
        *(
            (f"truncated.{suffix}", "truncated")
            for suffix in ("nii", "nii.gz", "mgz", "mnc", "dcm", "png", "jpg", "tif")
        ),
        *((f"truncated.{suffix}", "truncated") for suffix in ("nrrd", "z.nrrd", "mha", "z.mha")),
        ("flipped.nii.gz", "damaged"),
        ("claims30000.nii.gz", "the limit is"),
        ("claims900.nii.gz", "GB of memory"),
        ("claims300.nii.gz", "its header claims"),
        ("claims.nrrd", "GB of memory"),
        ("pipe.nii", "not a regular file"),
        ("hollow", "no DICOM image"),
        ("blank.nii", "cannot be read"),
        ("notes.txt", "cannot be read"),
        ("empty.nii", "is empty"),
        ("constant.nii", "is constant"),
        ("slice.nii", "is 2-D"),
        ("series.nii", "series of 2 volumes"),
    ],
)
def test_a_bad_image_gets_one_line_and_no_output(files, name, cause, tmp_path):
    def cap_memory():
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))

    fixed = "slice.nii" if name.endswith(("png", "jpg", "tif")) else "head.nii.gz"
    # Each thread of BLAS reserves address space, so the cap would otherwise depend on the machine's cores.
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = run("register", files / fixed, files / name, "-o", tmp_path / "out", preexec_fn=cap_memory, env=one_thread)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert name in line
    assert cause in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("output", ["notes.txt", "notes.txt/out", "/proc/out"])
def test_an_unwritable_output_is_refused_before_the_images_are_read(files, output):
    done = run("register", "absent.nii", "absent.nii", "-o", files / output)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert f"{output}: cannot be written" in line


def test_progress_shows_on_a_terminal(files, tmp_path):
    terminal, command_end = pty.openpty()
    arguments = ["register", files / "shifted.nii", files / "slice.nii", "-o", tmp_path]
    with subprocess.Popen(
        [*COMMAND, *arguments], stderr=command_end, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(command_end)
        shown = b""
        try:
            while chunk := os.read(terminal, 4096):
                shown += chunk
        except OSError:  # the terminal closed
            os.close(terminal)
    assert b"pose" in shown
    assert b"warp" in shown


def test_help_loads_no_heavy_library():
    script = "import sys, brainwarp.cli; print({'numpy', 'scipy', 'SimpleITK', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_the_commands_register_carry_and_measure_points(tmp_path):
    blank, fixed_points, moving_points = (tmp_path / name for name in ("blank.nii", "fixed.csv", "moving.fcsv"))
    sitk.WriteImage(boxes(5), blank)
    fixed_points.write_text("name,x,y,z,note\na,-2,-2,2,one\nb,-20,-2,2,\nc,-2,-20,2,\nd,-2,-2,20,\n")
    bw.Points([[3, 2, 20], [3, 20, 2], [21, 2, 2], [3, 2, 2]], "dcba").save(moving_points)
    marks = ["--fixed-landmarks", fixed_points, "--moving-landmarks", moving_points, "--frame", "RAS"]
    out, method = tmp_path / "out", ["--method", "landmarks", "--set", "variant=averaged"]
    assert "RAS or LPS" in run("register", blank, blank, "-o", out, *method, *marks[:4]).stderr
    succeed("register", blank, blank, "-o", out, *method, *marks)
    succeed("apply", out, fixed_points, "--to", "moving", "--frame", "RAS", "-o", tmp_path / "there.csv")
    first = next(csv.DictReader((tmp_path / "there.csv").open()))
    assert (first["name"], float(first["x"]), first["note"]) == ("a", pytest.approx(-3), "one")

    labels = ["--fixed-labels", blank, "--moving-labels", blank]
    found = json.loads(
        succeed("evaluate", out, *marks, *labels, "--format", "json", "--jacobian", tmp_path / "j.nii").stdout
    )
    assert found["measures"]["landmark_error_max_mm"] < 1e-4
    np.testing.assert_allclose(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "j.nii")), 1, atol=1e-4)
    assert "dice,4," in succeed("evaluate", out, *labels, "--format", "csv").stdout
    assert "mean_dice" in succeed("evaluate", out, *labels).stdout
