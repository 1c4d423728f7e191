"""Runs the examples and takes the pictures of their reports, for the gallery and the README.

python docs/tools/draw_gallery.py [PICTURE ...] [--resume]

It needs Chromium and the examples' solvers. The campaigns are kept in build/gallery.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from PIL import Image, ImageOps

ROOT = Path(__file__).resolve().parents[2]
WIDTH, HEIGHT = 1060, 4000  # of the browser's window, in pixels
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)


class Picture(NamedTuple):
    example: str
    sections: tuple[str, ...]  # the ids of the report's sections that it shows
    command: tuple[str, ...] = ("run", "campaign.yaml")
    left_out: str = "nav"  # a CSS selector for the parts of those sections that it does not show


PICTURES = {
    "report": Picture("recoil", ("answer", "convergence", "distributions")),
    "mean": Picture("circuit", ("answer", "fit")),
    "spread": Picture("recoil", ("distributions", "sensitivity")),
    "failure": Picture("swmm", ("answer", "limits")),
    "alternatives": Picture(
        "alternatives", ("alternatives",), left_out="h3:nth-of-type(2), h3:nth-of-type(2) ~ *"
    ),
    "analyze": Picture("analyze", ("answer", "fit"), ("analyze", "campaign.yaml", "runs.csv")),
    "groups": Picture("groups", ("sensitivity",)),
    "curve": Picture("openfoam", ("distributions",), left_out=".charts ~ .charts ~ .charts"),
    "noise": Picture("lammps", ("answer", "sensitivity")),
    "table": Picture("epanet", ("sources",)),
}


def make_report(picture: Picture, resume: bool) -> Path:
    out = ROOT / "build/gallery" / picture.example
    if not resume:
        shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", "orchestrator", *picture.command, "--out", str(out)]
    subprocess.run(command, cwd=ROOT / "examples" / picture.example, check=True)
    return out / "report.html"


def screenshot(report: Path, picture: Picture) -> Image.Image:
    """The report with only the picture's sections, cut to its content."""
    shown = ", ".join(f"#{section}" for section in picture.sections)
    hidden = f"body > :not({shown}), {picture.left_out}"
    style = f"<style>{hidden} {{ display: none }} h2 {{ border: 0; margin: 0 }}</style>"
    page = report.read_text("utf-8")
    if missing := [name for name in picture.sections if f'id="{name}"' not in page]:
        sys.exit(f"{report} has no section {missing[0]}.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "page.html").write_text(page + style, "utf-8")
        command = [
            "chromium",
            *FLAGS.split(),
            *(["--no-sandbox"] if os.geteuid() == 0 else []),
            f"--user-data-dir={folder / 'profile'}",
            f"--window-size={WIDTH},{HEIGHT}",
            f"--screenshot={folder / 'page.png'}",
            (folder / "page.html").as_uri(),
        ]
        subprocess.run(command, capture_output=True, check=True, timeout=120)
        image = Image.open(folder / "page.png").convert("RGB")
    content = image.crop(ImageOps.invert(image).getbbox())
    return ImageOps.expand(ImageOps.expand(content, 16, "white"), 1, "#dde2e7")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", nargs="*", help=f"of {', '.join(PICTURES)}; default: all")
    parser.add_argument("--resume", action="store_true", help="use the runs that are kept")
    arguments = parser.parse_args()
    # Some examples start `python`, and need this one's packages.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    if shutil.which("icoFoam") == "/usr/bin/icoFoam":  # Debian's OpenFOAM needs this.
        os.environ.setdefault("WM_PROJECT_DIR", "/usr/share/openfoam")
    reports: dict[str, Path] = {}
    for name in arguments.pictures or PICTURES:
        picture = PICTURES[name]
        if picture.example not in reports:
            reports[picture.example] = make_report(picture, arguments.resume)
        image = screenshot(reports[picture.example], picture)
        few_colours = image.quantize(dither=Image.Dither.NONE)
        few_colours.save(ROOT / f"docs/pictures/{name}.png", optimize=True)


if __name__ == "__main__":
    main()
