"""Comparisons of groups: a planted loss of grey matter, the statistics, and the tissue model."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage, stats

import brainwarp as bw
from brainwarp._support.geometry import Grid, Volume
from brainwarp.io.images import template_path
from brainwarp.studies.design import Design
from brainwarp.studies.grey_maps import probabilities
from brainwarp.studies.inference import compare
from brainwarp.studies.subjects import gather
from brainwarp.studies.tissue import grey_matter
from browser import in_chromium
from cohorts import person, saved, stamps, table
from commands import run
from phantoms import pulled, with_values

SITE_RAS = np.array([-38.0, 4.0])  # the left insula


@pytest.fixture(scope="module")
def tissues():
    """An axial slice of nilearn's T1, grey and white matter."""
    return [sitk.ReadImage(template_path(kind), sitk.sitkFloat32)[:, :, 76] for kind in ("t1", "gm", "wm")]


def design_of(text, folder, groups=None, covariates=None):
    (folder / "table.csv").write_text(text)
    return Design.of(gather(folder / "table.csv"), groups, covariates)


@pytest.mark.slow
def test_the_command_finds_a_planted_loss_and_nothing_else(tissues, tmp_path):
    t1, random = tissues[0], np.random.default_rng(0)
    places = sitk.GetArrayFromImage(
        sitk.PhysicalPointSource(
            sitk.sitkVectorFloat64, t1.GetSize(), t1.GetOrigin(), t1.GetSpacing(), t1.GetDirection()
        )
    )
    offsets = places + SITE_RAS
    swell = sitk.GetImageFromArray(0.5 * offsets * np.exp(-(offsets**2).sum(axis=-1, keepdims=True) / 128), True)
    swell.CopyInformation(t1)
    shrunken, rows = pulled(t1, sitk.DisplacementFieldTransform(swell)), ["subject;scan;group;age"]
    for k in range(20):
        scan = sitk.GetArrayFromImage(person(shrunken if k % 2 else t1, k, largest_mm=2)[0])
        saved(with_values(t1, scan + (scan > 0) * random.normal(0, 3, scan.shape)), tmp_path / f"{k}.nii")
        rows.append(f"s{k};{k}.nii;{'=ill' if k % 2 else '<b>'};{random.integers(20, 70)},5")
    (tmp_path / "table.csv").write_text("\n".join([*rows, "lost;lost.nii;=ill;30"]))
    template, *priors = (saved(image, tmp_path / f"tissue{k}.nii") for k, image in enumerate(tissues))
    out = tmp_path / "out"
    done = run("vbm", tmp_path / "table.csv", "-o", out, "--template", template, "--priors", *priors, "--alpha", 0.01)

    assert done.returncode == 3, done.stderr
    clusters = table(out / "clusters.tsv")
    assert clusters[0]["more_in"] == "<b>"
    distances = [np.linalg.norm([float(c["x_ras"]), float(c["y_ras"])] - SITE_RAS) for c in clusters]
    assert distances[0] < 8
    assert max(distances) < 25
    assert table(out / "design.tsv")[1]["group"] == "'=ill"
    page = in_chromium(out / "report.html")
    assert "10 in <b> and 10 in =ill" in page["text"]
    assert "lost was left out" in page["text"]
    assert page["widths"][0] > 100

    before = stamps(out / "subjects")
    with pytest.warns(UserWarning, match="1 failed"):
        bw.vbm(tmp_path / "table.csv", out, template=template, priors=priors, groups=["=ill", "<b>"], correction="fdr")
    assert stamps(out / "subjects") == before
    assert float(table(out / "clusters.tsv")[0]["peak_t"]) == pytest.approx(-float(clusters[0]["peak_t"]))


@pytest.mark.slow
@pytest.mark.usefixtures("one_worker")
def test_modulation_keeps_the_amount_in_the_users_maps(tissues, tmp_path):
    rows, amounts = ["scan,group,GM"], {}
    for k in range(4):
        scan, truth = person(tissues[0], k)
        grey = saved(pulled(tissues[1], truth), tmp_path / f"grey{k}.nii")
        rows.append(f"{saved(scan, tmp_path / f's{k}.nii')},{k % 2},{grey.name}")
        amounts[f"s{k}"] = sitk.GetArrayFromImage(sitk.ReadImage(grey)).sum() / 255
    (tmp_path / "table.csv").write_text("\n".join(rows))
    study = bw.vbm(tmp_path / "table.csv", tmp_path / "out", template=saved(tissues[0], tmp_path / "t1.nii"))
    for row in study.subjects:
        modulated = sitk.ReadImage(study.folder / row["folder"] / "grey_modulated.nii.gz")
        assert sitk.GetArrayFromImage(modulated).sum() == pytest.approx(amounts[row["subject"]], rel=0.005)
        assert row["grey_mm2"] == pytest.approx(amounts[row["subject"]], rel=1e-4)


@pytest.mark.parametrize("full", [1, 100, 255])
@pytest.mark.parametrize("peak", [0.8, 1, 1.4])
def test_a_map_is_read_on_its_scale_though_interpolation_overshot(full, peak, tmp_path):
    values = np.full((8, 8), 0.5, np.float32)
    values[3, 3] = peak
    path = saved(sitk.GetImageFromArray(full * values), tmp_path / "grey.nii")
    assert probabilities(str(path)).values == pytest.approx(values)


def test_t_is_that_of_least_squares_with_the_covariates(tmp_path):
    random = np.random.default_rng(0)
    first, age, male = np.arange(14) < 6, random.uniform(20, 70, 14), random.random(14) < 0.5
    rows = "".join(f"{k}.nii,{'ba'[int(first[k])]},{age[k]},{'FM'[int(male[k])]}\n" for k in range(14))
    values = random.normal(size=(14, 30)) + 0.05 * age[:, None]
    t, p = compare(values, design_of(f"scan,group,age,sex\n{rows}", tmp_path), "bonferroni", 0)
    model = np.column_stack([first, np.ones(14), age, male])
    slopes, squares, *_ = np.linalg.lstsq(model, values, rcond=None)
    assert t == pytest.approx(slopes[0] / np.sqrt(squares / 10 * np.linalg.inv(model.T @ model)[0, 0]))

    t, p = compare(values, design_of(f"scan,group,age,sex\n{rows}", tmp_path, covariates=[]), "bonferroni", 0)
    expected = stats.ttest_ind(values[first], values[~first])
    assert t == pytest.approx(expected.statistic)
    assert p == pytest.approx(np.minimum(30 * expected.pvalue, 1))


@pytest.mark.parametrize("correction", ["permutation", "bonferroni", "fdr"])
def test_shuffled_groups_give_false_positives_at_the_nominal_rate(correction, tmp_path):
    random, alarms = np.random.default_rng(1), 0
    rows = "".join(f"{k}.nii,{k % 2},{k**2}\n" for k in range(24))
    design = design_of(f"scan,group,age\n{rows}", tmp_path)
    values = ndimage.gaussian_filter1d(random.normal(size=(24, 200)), 2 if correction == "permutation" else 0.1)
    for _ in range(300):
        alarms += compare(random.permutation(values), design, correction, 99)[1].min() <= 0.1
    assert stats.binomtest(int(alarms), 300, 0.1).pvalue > 0.01


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"age": "1 2 3 4 5 6"}, "no column group"),
        ({"group": "a a b b c c"}, "Name two"),
        ({"group": "a b b b b b"}, "at least two"),
        ({"group": "a a a b b b", "age": "1 2 n/a 4 5 7"}, "2 has no age"),
        ({"group": "a a a b b b", "age": "1 2 3y 4 5 7"}, "'3y' for age"),
        ({"group": "a a a b b b", "age": "1,5 2.5 3 4 5 7"}, "mixes decimal"),
        ({"group": "a a a b b b", "site": "x x x y y y"}, "site=y follows from the groups"),
    ],
)
def test_a_design_that_cannot_be_fitted_is_refused_by_its_cause(columns, cause, tmp_path):
    rows = zip(["scan", *(f"{k}.nii" for k in range(6))], *([k, *v.split()] for k, v in columns.items()), strict=True)
    with pytest.raises(bw.InputError, match=cause):
        design_of("\n".join(map(";".join, rows)), tmp_path)


def test_a_group_is_the_same_however_it_is_typed_and_others_can_be_left_out(tmp_path):
    rows = "".join(f"{k}.nii,{group}\n" for k, group in enumerate(["Sané", "ill", "SANE\u0301", "other", "Ill"]))
    design = design_of(f"A title\n\nscan,group\n{rows}", tmp_path, groups=["ill", "sané"])
    assert (design.groups, design.in_first.tolist()) == (("ill", "Sané"), [False, True, False, True])


@pytest.mark.parametrize("brightness", [(0.6, 1.0, 0.2), (0.6, 0.4, 1.0)], ids=["T1", "T2"])
def test_the_tissue_model_sees_through_bias_noise_and_shifted_priors(tissues, brightness):
    t1, grey, white = (sitk.GetArrayFromImage(image) / 255 for image in tissues)
    truth = np.argmax([grey, white, 1 - grey - white], axis=0)
    bias = np.exp(0.25 * np.linspace(-1, 1, t1.shape[1]))
    values = (np.take(brightness, truth) * bias + np.random.default_rng(0).normal(0, 0.03, t1.shape)) * (t1 > 0)
    priors = (np.roll(ndimage.gaussian_filter(prior, 2), 2, axis=0) for prior in (grey, white))
    found = grey_matter(Volume(values.astype(np.float32), Grid(t1.shape[::-1], np.eye(3))), *priors, "").values
    assert np.mean((found > 0.5)[t1 > 0] == (truth == 0)[t1 > 0]) > 0.97
