"""The pages, as a browser sees them."""

import re

import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from browser import in_chromium
from phantoms import centre, pushed, with_values

HOSTILE = "<img src=x onerror=document.title=1>\"'<script>document.title=2 $y &amp; é"


def test_the_report_shows_its_verdict_and_pictures_and_a_hostile_name_as_text(section, tmp_path):
    sitk.WriteImage(section, path := tmp_path / f"{HOSTILE}.nii")
    bw.register(section, path, "rigid").save(tmp_path / "out")
    page = in_chromium(tmp_path / "out" / "report.html")
    assert HOSTILE in page["title"]
    assert HOSTILE in page["text"]
    assert page["text"].startswith("Good")
    assert (page["scripts"], page["fetched"], len(page["widths"])) == (0, 0, 6)
    assert min(page["widths"]) > 100


def test_the_report_is_self_contained_and_names_stay_text(section, tmp_path):
    path = tmp_path / "<b>x $y.nii"
    sitk.WriteImage(section, path)
    bw.register(path, section, "rigid").save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<b>x" not in page
    assert "&lt;b&gt;x $y.nii" in page
    assert [source[:15] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:image/jpeg"] * 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_report_shows_a_misfit_a_lesion_and_what_was_decided(head, tmp_path):
    values = sitk.GetArrayFromImage(head)
    from_cavity = np.moveaxis(np.indices(values.shape), 0, -1) - np.divide(values.shape, 2) - (8, 8, 14)
    hurt = with_values(head, np.where(np.linalg.norm(from_cavity, axis=-1) < 8, np.float32(25), values))
    spoiled = pushed(head, centre(head) + np.array([-30, -25, 20]), (0, 7, 0))
    result = bw.register(head, hurt, bw.Diffeo(iterations=(0,), spacing_mm=5), initial=spoiled)
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert re.findall(r'<img alt="([^"]*)', page)[:3] == ["Misfit 1", "Lesion in the moving image", "Fixed"]
    assert re.search(r"<td>Fixed</td><td>1\d\d\d ml</td>|<td>Fixed</td><td>2[01]\d\d ml</td>", page)
    assert "The fixed image shows more than the brain" in page


def test_a_summary_without_the_newer_keys_renders(section, tmp_path):
    result = bw.register(section, section, "rigid")
    del result.summary["correspondence"], result.summary["jacobian"]["inverse_lower_bound"]
    for key in ("poses", "sides", "misfits"):
        del result.summary["verdict"]["evidence"][key]
    result.save(tmp_path / "out")
    assert "Good." in (tmp_path / "out" / "report.html").read_text()
