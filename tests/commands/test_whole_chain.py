"""The demo, run from the wheel outside the checkout, and the report that it writes."""

import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from small_training import small

from heliobeam.commands.train import all_stages

ROOT = Path(__file__).parents[2]
PLANT = """
site: {latitude_deg: -28.5, longitude_deg: 21.1}
layout: field.csv
heliostat: {width_m: 4, height_m: 3, facets: [2, 2]}
receiver: {type: flat, center_m: [0, 0, 50], normal: [0, -1, -0.4], width_m: 3, height_m: 3,
           bins: [12, 12]}
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site-packages")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(folder)
    return folder


@pytest.fixture(scope="module")
def demo(installed, tmp_path_factory):
    """The output folder, and what the command printed."""
    here = tmp_path_factory.mktemp("elsewhere")
    (here / "plant.yaml").write_text(PLANT)
    (here / "field.csv").write_text("id,x,y\n=1+1,-20,-70\n<b>,15,-80\n$x$,0,-110\n")
    script = (
        "import sys, heliobeam.__main__ as entry\n"
        f"assert entry.__file__.startswith({str(installed)!r})\n"
        "sys.addaudithook(lambda event, _: event == 'socket.connect' and sys.exit('network'))\n"
        "entry.main()"
    )
    arguments = ["plant=plant.yaml", "images_per_heliostat=5", "controllers=[guarded]"]
    arguments += ["out=my demo", *small(steps=1)]
    done = subprocess.run(
        [sys.executable, "-c", script, "demo", *arguments],
        cwd=here,
        env=os.environ | {"PYTHONPATH": str(installed)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return here / "my demo", done.stdout


def test_the_wheel_carries_the_configs_the_checkpoints_and_the_plants(installed):
    for folder in ("configs", "checkpoints", "data"):
        packed = installed / "heliobeam" / "_resources"
        wanted = {path.relative_to(ROOT) for path in (ROOT / folder).rglob("*.*")}
        assert wanted and all((packed / path).is_file() for path in wanted)


def test_the_demo_trains_every_stage_and_prints_the_reports_path(demo):
    out, printed = demo
    assert printed.splitlines()[-1] == f"Report: {out / 'report.html'}"
    assert {path.stem for path in out.glob("train/*.safetensors")} == set(all_stages())


def test_the_learned_twin_beats_the_plant_file_and_keeps_the_afd(demo):
    summary = json.loads((demo[0] / "summary.json").read_text("utf-8"))
    errors_pct = summary["spot_error_pct"]
    assert errors_pct["learned twin"] < errors_pct["plant file alone"]
    assert summary["power_mw"] > 0 and summary["exceedance_pct"] < 1


def test_the_report_is_one_page_that_needs_no_other_file(demo):
    page = (demo[0] / "report.html").read_text("utf-8")
    titles = re.findall("<h2>(.*?)</h2>", page)
    assert {"Measured and predicted spots", "The field", "Training"} < set(titles)
    assert titles[0] == "Result" and any(title.startswith("Control") for title in titles)
    sources = re.findall(r'(?:src|href)="(.{1,22})', page)
    assert all(source.startswith(("#", "data:image/png;base64,")) for source in sources)


def test_a_heliostats_name_stays_text_in_every_page_and_table(demo):
    pages = [path.read_text("utf-8") for path in demo[0].rglob("*.html")]
    assert not any("<b>" in page for page in pages) and any("&lt;b&gt;" in page for page in pages)
    tables = "\n".join(path.read_text("utf-8") for path in demo[0].rglob("*.csv"))
    assert "'=1+1" in tables and not re.search(r"(?<!\')=1\+1", tables)
