"""The pages, as a browser sees them."""

import re

import SimpleITK as sitk

import brainwarp as bw
from browser import in_chromium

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
