"""Many scans to one image: the inputs, the outputs, and running again."""

import json
import os
import shutil

import pytest
import SimpleITK as sitk

import brainwarp as bw
from brainwarp.studies.subjects import gather
from browser import in_chromium
from cohorts import people, person, saved, stamps, table
from commands import run, succeed
from phantoms import error_mm

pytestmark = pytest.mark.filterwarnings("ignore:<Study")


@pytest.fixture
def fixed(section, tmp_path):
    return saved(section, tmp_path / "fixed.nii.gz")


def test_a_bad_scan_is_listed_first_and_scans_of_one_name_keep_their_own_results(section, fixed, tmp_path):
    cases = {site: person(section, seed) for seed, site in enumerate(("north", "south"))}
    scans = [saved(image, tmp_path / site / "t1.nii.gz") for site, (image, _) in cases.items()]
    (broken := tmp_path / "broken.nii.gz").write_bytes(scans[0].read_bytes()[:2000])
    done = run("cohort", fixed, *scans, broken, tmp_path / "absent.nii", "-o", tmp_path / "out")

    assert done.returncode == 3
    assert "truncated" in done.stderr
    assert "no such file" in done.stderr
    rows = table(tmp_path / "out" / "scores.tsv")
    assert [row["status"] for row in rows] == ["error", "error", "good", "good"]
    assert float(rows[2]["edges"]) <= float(rows[3]["edges"])
    for row in rows[2:]:
        image, truth = cases[row["subject"].removesuffix("_t1")]
        assert error_mm(bw.load(tmp_path / "out" / row["folder"]).inverse.to_sitk(), truth, image) < 0.7


@pytest.mark.slow
@pytest.mark.usefixtures("one_worker")
def test_a_second_run_does_only_what_is_missing_or_has_changed(section, fixed, tmp_path):
    scans, out = people(section, tmp_path, 4), tmp_path / "out"

    def redone(*arguments):
        before = stamps(out / "subjects")
        assert not bw.cohort(*arguments).failed
        return {path.parent.name for path, stamp in stamps(out / "subjects").items() if before.get(path) != stamp}

    assert redone(fixed, scans, out, "affine") == {"s0", "s1", "s2", "s3"}
    os.utime(scans[0])
    times = scans[1].stat()
    saved(person(section, 9)[0], scans[1])
    os.utime(scans[1], ns=(times.st_atime_ns, times.st_mtime_ns))
    (out / "subjects/s2/inverse.h5").unlink()
    twin = saved(section, tmp_path / "a" / "s3.nii.gz")
    assert redone(fixed, [twin, *scans], out, "affine") == {"s1", "s2", "a_s3"}
    assert redone(fixed, scans[:1], out, bw.Affine(initializer="search")) == {"s0"}
    assert redone(saved(section * 2, fixed), scans[1:2], out, "affine") == {"s1"}


@pytest.mark.slow
def test_a_scan_of_another_run_keeps_its_folder_and_one_that_moved_finds_its_own(section, fixed, tmp_path):
    first, second = (saved(person(section, k)[0], tmp_path / str(k) / "t1.nii") for k in range(2))
    folders = [bw.cohort(fixed, scan, tmp_path / "out", "rigid").subjects[0]["folder"] for scan in (first, second)]
    assert folders == ["subjects/t1", "subjects/t1-2"]
    before = stamps(tmp_path / "out/subjects")
    shutil.move(tmp_path / "0", tmp_path / "elsewhere")
    bw.cohort(fixed, tmp_path / "elsewhere/t1.nii", tmp_path / "out", "rigid")
    assert stamps(tmp_path / "out/subjects") == before


@pytest.mark.slow
@pytest.mark.usefixtures("one_worker")
def test_names_that_look_like_formulas_markup_or_paths_stay_text(section, fixed, tmp_path):
    names = ["=1+1", "<b>", "../../up", "007", "@x<script>document.title=1</script>"]
    scans = people(section, tmp_path, len(names))
    rows = "".join(f"{name},{scan.name}\n" for name, scan in zip(names, scans, strict=True))
    (tmp_path / "list.csv").write_text(f"subject,scan\n{rows}")
    succeed("cohort", fixed, tmp_path / "list.csv", "-o", out := tmp_path / "out", "--method", "rigid")

    written = {row["subject"] for row in table(out / "scores.tsv")}
    assert written == {"'=1+1", "<b>", "../../up", "007", f"'{names[-1]}"}
    assert {member.name for member in gather(out / "scores.tsv")} == set(names)
    assert len(list(out.glob("subjects/*/summary.json"))) == len(names)
    page = in_chromium(out / "index.html")
    assert all(name in page["text"] for name in names)
    assert page["scripts"] == 0
    assert len(page["widths"]) == len(names)
    assert page["widths"][0] > 100


@pytest.mark.slow
@pytest.mark.usefixtures("one_worker")
def test_bids_in_gives_bids_derivatives_out(section, fixed, tmp_path):
    raw, out = tmp_path / "raw", tmp_path / "raw/derivatives/brainwarp"
    stems = ["sub-01/anat/sub-01", "sub-02/ses-a/anat/sub-02_ses-a_run-2"]
    for seed, stem in enumerate(stems):
        saved(person(section, seed)[0], raw / f"{stem}_T1w.nii.gz")
    saved(section, raw / "sub-01/anat/sub-01_T2w.nii.gz")
    study = bw.cohort(fixed, raw, out, "affine")

    assert len(study.subjects) == 2
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    for stem in stems:
        forward = sitk.ReadTransform(str(out / f"{stem}_from-T1w_to-fixed_mode-image_xfm.h5"))
        expected = sitk.Resample(sitk.ReadImage(raw / f"{stem}_T1w.nii.gz"), section, forward)
        warped = sitk.ReadImage(out / f"{stem}_space-fixed_desc-preproc_T1w.nii.gz")
        assert abs(sitk.GetArrayFromImage(warped) - sitk.GetArrayFromImage(expected)).max() < 0.1
        assert (out / f"{stem}_from-fixed_to-T1w_mode-image_xfm.h5").is_file()
    before = stamps(out / "sub-02")
    bw.cohort(fixed, raw, out, "affine")
    assert stamps(out / "sub-02") == before
    with pytest.raises(bw.InputError, match="another BIDS dataset"):
        bw.cohort(fixed, raw, raw)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("scan\n", "no scans"),
        ("who,age\na,1\n", "no column of scans"),
        ("scan,Scan\na.nii,b.nii\n", "two columns"),
        ("scan,age\na.nii,1,5\n", "row 2 has more cells"),
        ('scan,note\na.nii,"open\nb.nii,x\n', "row 2 is never closed"),
        ("id,scan,age\na,a.nii,1\na,a.nii,2\n", "has a twice"),
    ],
)
def test_a_table_that_cannot_be_meant_is_refused_before_anything_is_written(text, cause, fixed, tmp_path):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(bw.InputError, match=cause):
        bw.cohort(fixed, tmp_path / "list.csv", tmp_path / "out")
    assert not (tmp_path / "out").exists()
