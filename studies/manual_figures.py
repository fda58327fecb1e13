"""What the studies behind the manual's figures share: their command line, and saving."""

import argparse
import io
from pathlib import Path

from PIL import Image

from synth.files.atomic import write_file
from synth.report.chart import Axis, Chart
from synth.report.images import chart_png

AFTER_THE_STEP = Axis("time after the step (s)")


def figure_path(description: str, name: str) -> Path:
    parser = argparse.ArgumentParser(description=description)
    default = Path(__file__).parent.parent / "docs" / "figures" / name
    parser.add_argument("-o", type=Path, default=default, metavar="FILE.png")
    return Path(parser.parse_args().o)


def save(chart: Chart, path: Path) -> None:
    """With a palette, which takes a third of the space in the repository."""
    picture, content = Image.open(io.BytesIO(chart_png(chart, chart.title))), io.BytesIO()
    picture.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(content, "png")
    write_file(path, content.getvalue())
    print(f"wrote {path}")
