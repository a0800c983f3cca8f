"""--verbose shows the library's log on standard error, and nothing else does."""

import logging
import re

import pytest
import typer

import brainwarp as bw
from brainwarp.cli import app
from cohorts import people, saved
from commands import run, succeed


@pytest.fixture(scope="module")
def scans(section, tmp_path_factory):
    """A fixed slice, and two others."""
    folder = tmp_path_factory.mktemp("scans")
    return [saved(section, folder / "fixed.nii.gz"), *people(section, folder, 2)]


def name_of(scan):
    return scan.name.removesuffix(".nii.gz")


@pytest.mark.parametrize(("before", "after"), [(["-v"], []), ([], ["--verbose"]), (["--verbose"], ["-v"])])
def test_each_stage_is_logged_once_wherever_the_flag_stands(before, after, scans, tmp_path):
    done = succeed(*before, "register", *scans[:2], "-o", tmp_path, "--method", "affine", *after)

    stages = [stage for stage in bw.load(tmp_path).summary["seconds"] if stage != "total"]
    assert stages
    assert re.findall(r"^(.+): done in [\d.]+ s$", done.stderr, re.M) == stages
    assert re.fullmatch(r"Registered in .*\n", done.stdout)


def test_nothing_is_logged_without_the_flag(scans, tmp_path):
    assert succeed("register", *scans[:2], "-o", tmp_path, "--method", "affine").stderr == ""


def test_every_command_takes_the_flag():
    for name, command in typer.main.get_command(app).commands.items():
        assert ["--verbose", "-v"] in [parameter.opts for parameter in command.params], name


def test_a_study_logs_each_subjects_outcome_and_what_it_resumed(scans, tmp_path):
    fixed, earlier, later = scans
    bw.cohort(fixed, earlier, tmp_path, "affine")

    done = run("cohort", fixed, earlier, later, tmp_path / "absent.nii", "-o", tmp_path, "--method", "affine", "-v")

    assert done.returncode == 3
    assert f"\n{name_of(earlier)}: kept from an earlier run, " in done.stderr
    assert f"\n{name_of(later)}: registered, " in done.stderr
    assert re.search(r"^absent: error\. .*no such file", done.stderr, re.M)


def test_the_library_installs_no_handler(scans, tmp_path):
    bw.cohort(scans[0], scans[1], tmp_path, "affine")

    names = [name for name in logging.root.manager.loggerDict if name.partition(".")[0] == "brainwarp"]
    assert names
    assert not any(logging.getLogger(name).handlers for name in names)
