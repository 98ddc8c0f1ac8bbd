import json

import numpy as np
import pytest
from salt_plants import small_salt_plant

from heliobeam import Twin
from heliobeam.commands.dispatch import main

MORNING = "time=2025-06-21T09:00:00Z"


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return small_salt_plant(tmp_path_factory.mktemp("salt"))


def summary_of(out, *words):
    assert main([*words, f"out={out}"]) == 0
    return json.loads((out / "summary.json").read_text("utf-8"), parse_constant=pytest.fail)


def table(path):
    return np.loadtxt(path, delimiter=",")


def test_predict_gives_the_heat_balance_of_its_flux(plant, tmp_path):
    summary = summary_of(tmp_path, "predict", f"plant={plant}", MORNING, "wind_m_s=12", "air_c=5")
    heat = Twin.from_plant(plant).heat_balance(table(tmp_path / "flux.csv"), 5, 12)
    assert summary["to_salt_mw"] == pytest.approx(heat.to_salt_mw, rel=1e-4)
    assert np.allclose(table(tmp_path / "film_c.csv"), heat.film_c, atol=0.01)
    assert summary["exceedance_pct"] > 20 and (tmp_path / "heat.png").is_file()


@pytest.mark.parametrize(
    ("flow", "warning"), [("null", "exceed the AFD by"), ("0", "a bin whose AFD is 0")]
)
def test_predict_warns_of_a_flux_over_the_afd(plant, tmp_path, capsys, flow, warning):
    summary_of(tmp_path, "predict", f"plant={plant}", MORNING, f"mass_flow_kg_s={flow}")
    assert warning in capsys.readouterr().err


def test_aim_keeps_the_afd_that_its_own_flux_produces_and_uses_it_up(plant, tmp_path):
    summary = summary_of(tmp_path, "aim", f"plant={plant}", MORNING, "grid.groups=20")
    flux_kw_m2 = table(tmp_path / "flux.csv")
    heat = Twin.from_plant(plant).heat_balance(flux_kw_m2)
    assert 0.98 < (flux_kw_m2 / heat.afd_kw_m2.numpy()).max() <= 1.0001
    assert heat.peak_film_c <= 600.05 and summary["outlet_c"] == pytest.approx(565, abs=0.2)
    assert summary["power_mw"] > 0.95 * summary["bound_mw"]
    assert "only under the AFD of this flux" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("verb", ["predict", "aim"])
def test_at_night_no_salt_flows(plant, tmp_path, verb):
    summary = summary_of(tmp_path, verb, f"plant={plant}", "time=2025-06-21T00:00:00Z")
    assert summary["to_salt_mw"] == summary["mass_flow_kg_s"] == 0
    assert "below the horizon" in summary["note"] and "No salt flows" in summary["note"]


def test_without_flow_aim_sends_no_light(plant, tmp_path):
    words = ("aim", f"plant={plant}", MORNING, "mass_flow_kg_s=[0,0]", "grid.groups=5")
    assert summary_of(tmp_path, *words)["power_mw"] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["plant=salt", "air_c=298"], "kelvin"),
        (["plant=small", "mass_flow_kg_s=5"], "receiver.salt"),
    ],
)
def test_a_slip_is_refused_by_name(tmp_path, capsys, words, message):
    assert main(["predict", MORNING, *words, f"out={tmp_path}"]) == 2
    assert message in capsys.readouterr().err
