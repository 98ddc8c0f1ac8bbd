import inspect
import json

import pytest
from hydra.utils import get_method

from heliobeam.commands.config import load_config, plain_values
from heliobeam.commands.dispatch import main
from heliobeam.parts import part_names


@pytest.mark.parametrize("name", part_names("protocol"))
def test_each_protocols_config_gives_its_function_all_that_it_needs(name):
    settings = plain_values(load_config("evaluate", [f"protocol={name}"]).protocol)
    parameters = inspect.signature(get_method(settings.pop("_target_"))).parameters
    needed = {key for key, each in parameters.items() if each.default is inspect.Parameter.empty}
    assert needed - {"out", "data"} <= set(settings) <= set(parameters)


def test_evaluate_writes_the_figures_and_the_report_of_a_protocol(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rays = [f"rays.{part}=100000" for part in ("spot", "receiver", "cavity")]
    assert main(["evaluate", "protocol=projection", "heliostats=2", "seed=1", *rays]) == 0
    out = tmp_path / "outputs" / "evaluate" / "projection"
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    assert (summary["protocol"], summary["heliostats"]) == ("projection", 2)
    assert "data:image/png" in (out / "report.html").read_text("utf-8")


def test_a_protocol_on_real_images_says_where_it_looks_for_them(monkeypatch, capsys):
    monkeypatch.delenv("HELIOBEAM_TEST_DATA", raising=False)
    assert main(["evaluate", "protocol=rectify"]) == 2
    assert "data= or in HELIOBEAM_TEST_DATA" in capsys.readouterr().err
