"""A study that an older revision of its method began. The older studies are those that a release wrote."""

import shutil
import warnings
from pathlib import Path

import pytest

import brainwarp as bw
from cohorts import stamps
from commands import succeed

pytestmark = pytest.mark.usefixtures("one_worker")

RELEASE = Path(__file__).parents[1] / "released" / "4648a39"


@pytest.fixture
def inputs(tmp_path):
    return shutil.copytree(RELEASE / "inputs", tmp_path / "inputs")


def old_study(kind, tmp_path):
    return shutil.copytree(RELEASE / kind, tmp_path / kind)


def warnings_of(study, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study(*arguments, jobs=1, **options)
    return [str(warning.message) for warning in caught if "revision" in str(warning.message)]


def rewritten(folder, before):
    return {path for path, stamp in stamps(folder).items() if before.get(path) != stamp}


@pytest.mark.slow
def test_a_mixed_cohort_says_so_and_redoes_only_the_old_results_when_told(inputs, tmp_path):
    output = old_study("cohort", tmp_path)
    shutil.rmtree(output / "subjects/s0")
    arguments = ["cohort", inputs / "fixed.nii.gz", inputs / "s0.nii.gz", inputs / "s1.nii.gz", "-o", output]

    said = succeed(*arguments).output
    assert said.count("warning: An older revision of the method made 1 of 2 results") == 1
    assert "--redo-outdated" in said
    assert bw.load(output / "subjects/s0").summary["method_revision"] == 2

    before = stamps(output / "subjects")
    assert "revision" not in succeed(*arguments, "--redo-outdated").output
    assert {path.parent.name for path in rewritten(output / "subjects", before)} == {"s1"}


@pytest.mark.slow
def test_a_template_redoes_its_old_rounds_too(inputs, tmp_path):
    output = old_study("template", tmp_path)
    arguments = [inputs / "s0.nii.gz", inputs / "s1.nii.gz"], output, "affine"
    (said,) = warnings_of(bw.template, *arguments, rounds=1)
    assert "2 of 2 results and 3 of the template's rounds" in said

    before = stamps(output / "rounds")
    assert not warnings_of(bw.template, *arguments, rounds=1, redo_outdated=True)
    assert rewritten(output / "rounds", before) >= set(before)

    before = stamps(output / "rounds")
    assert not warnings_of(bw.template, *arguments, rounds=1, redo_outdated=True)
    assert not rewritten(output / "rounds", before)


@pytest.mark.slow
def test_vbm_remakes_the_grey_maps_of_a_result_that_it_redoes(inputs, tmp_path):
    output = old_study("vbm", tmp_path)
    arguments = inputs / "groups.csv", output, "affine"
    options = {"template": inputs / "fixed.nii.gz", "correction": "fdr"}
    assert len(warnings_of(bw.vbm, *arguments, **options)) == 1

    before = stamps(output / "subjects")
    assert not warnings_of(bw.vbm, *arguments, **options, redo_outdated=True)
    maps = set(output.glob("subjects/*/grey_smoothed.nii.gz"))
    assert maps
    assert rewritten(output / "subjects", before) >= maps


def test_landmarks_keeps_its_first_revision(section):
    corners = [[-40.0, -40.0], [40.0, -40.0], [-40.0, 40.0], [40.0, 40.0]]
    small = section[::4, ::4]
    result = bw.register(small, small, "landmarks", fixed_landmarks=corners, moving_landmarks=corners)
    assert result.summary["method_revision"] == 1
