"""Remakes the README's picture: `python -m tests.controller.dashboard.picture`."""

import io
import tempfile
from pathlib import Path

from PIL import Image

from controller.report.document import write_report
from tests.controller.dashboard.rigs import chromium, simulate

PICTURE = Path(__file__).parents[3] / "docs" / "images" / "run.png"


def main():
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        page = browser.new_page(viewport={"width": 1200, "height": 1200}, device_scale_factor=1.5)
        page.goto(write_report(simulate(Path(scratch, "steps"), 48, "steps")).as_uri())
        page.add_style_tag(content="body { background: white }")
        shot = page.locator(".card", has=page.locator("canvas")).screenshot()
    picture = Image.open(io.BytesIO(shot)).convert("RGB")
    picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
