"""The README's picture: the axial plane of the demo's report."""

import re
import tempfile
from base64 import b64decode
from io import BytesIO
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

import brainwarp as bw

PANELS = {"Fixed": "MNI152", "Before": "Colin27", "Edges": "Registered, with MNI152's edges", "Warped grid": "The warp"}
WIDTH = 315  # of the axial plane

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out:
        bw.register("mni152", "/usr/share/mricron/templates/ch2.nii.gz").save(out)
        pictures = dict(re.findall(r'alt="([^"]+)" src="[^,]+,([^"]+)', Path(out, "report.html").read_text("utf-8")))
    sheet = Image.new("RGB", (WIDTH * len(PANELS), 405))
    for k, (title, caption) in enumerate(PANELS.items()):
        sheet.paste(Image.open(BytesIO(b64decode(pictures[title]))).crop((0, 0, WIDTH, 380)), (k * WIDTH, 0))
        ImageDraw.Draw(sheet).text(((k + 0.5) * WIDTH, 391), caption, font=ImageFont.load_default(16), anchor="mm")
    sheet.save(Path(__file__).parents[1] / "docs/pictures/result.jpg", quality=88, subsampling=0)
