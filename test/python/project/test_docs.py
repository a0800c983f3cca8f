"""Every Python snippet and every `brainwarp` command of the docs runs, page by page, on small made-up files."""

import re
import shlex
import shutil
import sys
from glob import glob
from pathlib import Path
from types import SimpleNamespace

import nilearn
import pytest
import SimpleITK as sitk
from distributed import LocalCluster
from typer.testing import CliRunner

import brainwarp as bw
from brainwarp.cli import app
from brainwarp.io.images import template_path
from cohorts import person, saved
from phantoms import TEMPLATES, other_contrast, shrunk, tissue_points

ROOT = Path(__file__).parents[3]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def snippets(page):
    for language, text in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            yield text
        else:
            yield from (words[1:] for line in text.splitlines() if (words := shlex.split(line, True))[0] == "brainwarp")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    brain, aal = shrunk(sitk.ReadImage(f"{TEMPLATES}/ch2bet.nii.gz"), 4), sitk.ReadImage(f"{TEMPLATES}/aal.nii.gz")
    saved(shrunk(sitk.ReadImage(template_path()), 4), folder / "template.nii.gz")
    rows = ["subject,scan,group,age"]
    for seed, name in enumerate(("a", "b", "head", "t1", "stroke")):
        image, truth = person(brain, seed)
        saved(image, folder / f"{name}.nii.gz")
        saved(sitk.Resample(aal, image, truth, sitk.sitkNearestNeighbor), folder / f"{name}_labels.nii.gz")
        points = [truth.TransformPoint(point) for point in tissue_points(brain, 12).tolist()]
        (folder / f"{name}.csv").write_text("x,y,z\n" + "".join(f"{x},{y},{z}\n" for x, y, z in points))
        bw.read_points(folder / f"{name}.csv", frame="LPS").save(folder / f"{name}.fcsv")
        rows.append(f"{name},{name}.nii.gz,{('control', 'patient')[seed % 2]},{30 + seed**2}")
    (folder / "subjects.csv").write_text("\n".join(rows))
    for name in ("scans/1.nii.gz", "bids/sub-01/anat/sub-01_T1w.nii.gz"):
        saved(brain, folder / name)
    shutil.copy(folder / "a.nii.gz", folder / "scans/2.nii.gz")
    shutil.copy(folder / "a_labels.nii.gz", folder / "atlas.nii.gz")
    saved(brain > 105, folder / "lesion.nii.gz")
    saved(sitk.SmoothingRecursiveGaussian(brain, 4), folder / "pet.nii.gz")
    for name, kind in (("grey", "gm"), ("white", "wm")):
        saved(shrunk(sitk.ReadImage(template_path(kind)), 4), folder / f"{name}.nii.gz")
    bw.register(folder / "template.nii.gz", folder / "head.nii.gz").save(folder / "out")
    return folder


@pytest.fixture(scope="module")
def stand_in_nilearn(files, tmp_path_factory):
    """A package that holds only the small templates, each under the name that it has in nilearn."""
    package = tmp_path_factory.mktemp("packages") / "nilearn"
    data = package / "datasets" / "data"
    data.mkdir(parents=True)
    (package / "__init__.py").touch()
    for name, kind in (("template", "t1"), ("grey", "gm"), ("white", "wm")):
        shutil.copy(files / f"{name}.nii.gz", data / template_path(kind).name)
    return package


@pytest.fixture
def small_mni152(stand_in_nilearn, monkeypatch):
    """Makes "mni152" the small template, here and in the workers of a study, which start with our `sys.path`."""
    monkeypatch.setattr(nilearn.__spec__, "origin", str(stand_in_nilearn / "__init__.py"))
    monkeypatch.syspath_prepend(stand_in_nilearn.parent)


def cluster_on_loopback(**_):
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    cluster.adapt = lambda **_: None
    return cluster


@pytest.mark.slow
@pytest.mark.usefixtures("small_mni152", "one_worker")
@pytest.mark.parametrize("page", [page for page in PAGES if any(snippets(page))], ids=lambda page: page.stem)
def test_the_snippets_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=cluster_on_loopback))
    t1, other = (sitk.ReadImage(f"{name}.nii.gz") for name in "ab")
    names = {"bw": bw, "result": bw.load("out"), "scans": ["a.nii.gz", "b.nii.gz", "t1.nii.gz"], "mask": t1 > 50}
    names |= dict.fromkeys(("t1", "fixed", "image"), t1) | dict.fromkeys(("other_t1", "moving"), other)
    names |= {"t2": other_contrast(other), "slab": other[:, :, 20:32]}
    for snippet in snippets(page):
        if isinstance(snippet, str):
            exec(snippet, names)
            continue
        words = [name for word in snippet for name in (sorted(glob(word)) if "*" in word else [word])]  # noqa: PTH207
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == 0, (snippet, done.output)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
