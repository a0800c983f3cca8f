"""The pages, as a browser sees them."""

import json
import subprocess

import SimpleITK as sitk

import brainwarp as bw

HOSTILE = "<img src=x onerror=document.title=1>\"'<script>document.title=2 $y &amp; é"

PROBE = """<script>addEventListener("load", () => { document.body.textContent = JSON.stringify({
  title: document.title, text: document.body.innerText, scripts: document.scripts.length - 1,
  widths: [...document.images].map(image => image.naturalWidth),
  fetched: performance.getEntriesByType("resource").length
}).replace(/[<>&]/g, c => "\\\\u00" + c.charCodeAt().toString(16))
})</script>"""


def in_chromium(page):
    """What the page holds once it has loaded."""
    (probed := page.with_name("probed.html")).write_text(page.read_text("utf-8") + PROBE, "utf-8")
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={page.parent / 'profile'}"]
    dump = subprocess.run(
        ["chromium", *options, "--dump-dom", probed.as_uri()], capture_output=True, check=True, timeout=300
    )
    return json.loads(dump.stdout.decode().partition("<body>")[2].partition("</body>")[0])


def test_the_report_shows_its_verdict_and_pictures_and_a_hostile_name_as_text(section, tmp_path):
    sitk.WriteImage(section, path := tmp_path / f"{HOSTILE}.nii")
    bw.register(section, path, "rigid").save(tmp_path / "out")
    page = in_chromium(tmp_path / "out" / "report.html")
    assert HOSTILE in page["title"]
    assert HOSTILE in page["text"]
    assert page["text"].startswith("Good")
    assert (page["scripts"], page["fetched"], len(page["widths"])) == (0, 0, 6)
    assert min(page["widths"]) > 100
