"""The docs' examples run as they are written, but for the size of the training."""

import json
import re
import shlex
from pathlib import Path

import pytest
from small_training import small

from heliobeam.commands.config import load_config
from heliobeam.commands.dispatch import main
from heliobeam.commands.train import stage_settings
from heliobeam.formats import limits

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/**/*.md")),
    *ROOT.glob("checkpoints/*.md"),
]


def blocks(page):
    """Each fenced block's language, the rest of its first line, and its text."""
    return re.findall(r"^```(\w*) *(.*)\n((?s:.*?))^```$", page.read_text("utf-8"), re.MULTILINE)


def commands(text):
    """The words after `heliobeam` of each command in a block."""
    text = text.replace("\\\n", " ").replace("python -m heliobeam.train", "heliobeam train")
    lines = re.findall(r"^(?:\w+=\S+ )*(?:\S*/)?heliobeam (.+)$", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def smaller(words):
    if words[0] != "train":
        return words
    plans = stage_settings(load_config("train", words[1:])).values()
    return [*words, *small(1, {key for plan in plans for key in plan})]


def follow(name):
    """Do as a reader would: save the titled files, and run the commands and the Python."""
    namespace, ran = {}, 0
    for language, notes, text in blocks(ROOT / "docs" / name):
        if title := re.fullmatch(r'title="(.+)"', notes):
            Path(title[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(title[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, name, "exec"), namespace)
            ran += 1
        elif language == "sh" and notes != "not-run":
            for words in commands(text):
                assert main(smaller(words)) == 0, words
                ran += 1
    assert ran


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "name",
    [
        "api.md",
        "commands.md",
        "formats.md",
        "how-to/aim.md",
        "how-to/tracking.md",
        "how-to/salt-receiver.md",
        "training.md",
    ],
)
def test_the_examples_of_a_reference_page_run(here, name):
    follow(name)


def test_the_first_tutorial_shows_what_it_promises(here):
    follow("tutorials/first-steps.md")
    middle, spread, safe, loop = (
        json.loads((here / "outputs" / name / "summary.json").read_text("utf-8"))
        for name in ("middle", "spread", "safe", "loop")
    )
    assert middle["power_mw"] == pytest.approx(0.65, abs=0.01) and middle["exceedance_pct"] > 300
    assert spread["exceedance_pct"] <= 0 < spread["worst_case_exceedance_pct"]
    assert safe["worst_case_exceedance_pct"] < 0 and 0.15 < safe["margin"] < 0.25
    assert loop["max_exceedance_pct"] < 0 and loop["power_mw"] > loop["mean_power_mw"]


def test_the_tutorial_for_another_plant_ends_in_a_closed_loop(here):
    follow("tutorials/other-plant.md")
    report = (here / "outputs/control/report.html").read_text("utf-8")
    assert "Measured and predicted spots" in report and "Controller guarded" in report


def test_the_paint_tutorial_shows_real_spots_beside_the_predicted_ones(here, real_data):
    (here / "paint").symlink_to(real_data / "paint")
    follow("tutorials/paint.md")
    assert "Heliostat AA39: mean error" in (here / "outputs/control/report.html").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_has_known_keys_and_every_link_leads_somewhere(page):
    for words in (words for _, _, text in blocks(page) for words in commands(text)):
        uses_own_files = "--config-dir" in words or any(
            ".yaml" in w for w in words if "scenario=" in w
        )
        if not {"--multirun", "--help"} & set(words) and not uses_own_files:
            load_config(words[0], [word for word in words[1:] if "=" in word])
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_stated_limits_are_those_in_force():
    stated = (ROOT / "docs/formats.md").read_text("utf-8").partition("## Limits")[2]
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            assert (f" {value // 2**20} MB" if "BYTES" in name else f" {value:,.0f} ") in stated


def test_no_page_holds_the_marks_of_a_merge():
    marks = re.compile(r"^(<{7}|>{7}) ", re.MULTILINE)
    assert [page.name for page in PAGES if marks.search(page.read_text("utf-8"))] == []
