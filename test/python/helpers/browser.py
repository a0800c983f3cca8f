"""A page, as Chromium sees it."""

import json
import subprocess

PROBE = """<style>* { content-visibility: visible !important }</style>
<script>addEventListener("load", () => { document.body.textContent = JSON.stringify({
  title: document.title, text: document.body.innerText, scripts: document.scripts.length - 1,
  widths: [...document.images].map(image => image.naturalWidth),
  fetched: performance.getEntriesByType("resource").length
}).replace(/[<>&]/g, c => "\\\\u00" + c.charCodeAt().toString(16))
})</script>"""


def in_chromium(page):
    """What the page holds once it has loaded. Lazy layout and images would race the probe, so they are turned off."""
    eager = page.read_text("utf-8").replace(' loading="lazy"', "")
    (probed := page.with_name("probed.html")).write_text(eager + PROBE, "utf-8")
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={page.parent / 'profile'}"]
    dump = subprocess.run(
        ["chromium", *options, "--dump-dom", probed.as_uri()], capture_output=True, check=True, timeout=300
    )
    return json.loads(dump.stdout.decode().partition("<body>")[2].partition("</body>")[0])
