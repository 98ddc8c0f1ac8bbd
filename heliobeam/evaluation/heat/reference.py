"""The heat balance against NREL's System Advisor Model (SAM), and against single tubes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from heliobeam.errors import InputError
from heliobeam.evaluation.heat.reference_tubes import afd_table, logie_tube
from heliobeam.plant.field import Field
from heliobeam.plant.plant import Plant
from heliobeam.plant.receivers import CylinderReceiver
from heliobeam.plant.receivers.salt_circuit import SaltCircuit
from heliobeam.plant.sun import Site
from heliobeam.reports.page import Evaluation, Section
from heliobeam.thermal.balance import heat_balance
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.surroundings import Air

SAM_CASES = Path("receiver", "sam-receiver-cases.json")
# The standard atmosphere has the 1000 mbar of SAM's cases at this altitude.
_ALTITUDE_M = 111.0
_ROWS = 24


def run(out: Path, data: Path) -> Evaluation:
    """Compare with SAM's cases in `data`/receiver, with Logie's tube, and with the AFD table."""
    if not (data / SAM_CASES).is_file():
        raise InputError(f"{data / SAM_CASES}: there is no such file of SAM's cases")
    cases = [sam_case(case) for case in json.loads((data / SAM_CASES).read_text("utf-8"))["cases"]]
    tube = logie_tube()
    table = afd_table()
    summary = {
        "data": "computed by other models",
        "sam_cases": len(cases),
        "worst_mass_flow_error_pct": max(abs(case["mass_flow_error_pct"]) for case in cases),
        "worst_efficiency_error_points": max(
            abs(case["efficiency_error_points"]) for case in cases
        ),
        "worst_tube_error_pct": max(abs(each.error_pct) for each in tube),
        "worst_afd_error_pct": max(abs(each.error_pct) for each in table),
    }
    text = "Three receivers, each in seven conditions. Efficiency here leaves out reflection."
    sections = [
        Section("SAM's cases", text, [[summary], cases], [_errors_figure(cases)]),
        Section("Logie's tube", "One tube under 850 kW/m².", [[each.row() for each in tube]]),
        Section("The AFD", "In kW/m² of incident flux.", [[each.row() for each in table]]),
    ]
    result = (
        f"The heat balance is within {summary['worst_mass_flow_error_pct']:.2f}% of SAM's flow "
        f"and {summary['worst_efficiency_error_points']:.2f} points of its efficiency, and within "
        f"{summary['worst_tube_error_pct']:.2f}% of Logie's tube. None of these is a measurement."
    )
    return Evaluation(summary, sections, result)


def sam_case(case: Mapping[str, Any]) -> dict[str, Any]:
    """The mass flow and the efficiency of one of SAM's cases, and how far they are from SAM's."""
    given = case["inputs"]
    sam = case["sam"]
    flux_kw_m2 = np.tile(given["absorbed_flux_kw_m2"], (_ROWS, 1))
    air = Air(given["ambient_c"], given["wind_10m_m_s"])
    heat = heat_balance(SaltReceiver.of(_plant(given)), flux_kw_m2, air)
    return {
        "case": case["name"],
        "mass_flow_kg_s": heat.mass_flow_kg_s,
        "mass_flow_error_pct": 100 * (heat.mass_flow_kg_s / sam["mass_flow_kg_s"] - 1),
        "efficiency": heat.efficiency,
        "efficiency_error_points": 100 * (heat.efficiency - sam["efficiency"]),
    }


def _plant(given: Mapping[str, Any]) -> Plant:
    """A plant with the case's receiver. It is black, since SAM's flux is that after reflection."""
    circuit = SaltCircuit(
        panels=given["panels"],
        tube_outer_mm=given["tube_outer_mm"],
        tube_wall_mm=given["tube_wall_mm"],
        flow_paths=tuple(map(tuple, given["flow_paths"])),
        absorptance=1.0,
        inlet_c=given["inlet_c"],
        outlet_c=given["outlet_target_c"],
    )
    receiver = CylinderReceiver(
        center_m=(0.0, 0.0, given["tower_height_m"]),
        diameter_m=given["diameter_m"],
        height_m=given["height_m"],
        bins=(_ROWS, given["panels"]),
        salt=circuit,
    )
    field = Field.build(["unused"], [[0, 100, 0]], width_m=1, height_m=1, focal_length_m=100)
    return Plant(Site(35.0, 0.0, _ALTITUDE_M), field, receiver)


def _errors_figure(cases: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    names = [case["case"] for case in cases]
    labels = {
        "mass_flow_error_pct": "mass flow against SAM's (%)",
        "efficiency_error_points": "efficiency against SAM's (points)",
    }
    for axes, (key, label) in zip(figure.subplots(1, 2, sharey=True), labels.items(), strict=True):
        axes.barh(names, [case[key] for case in cases])
        axes.set_xlabel(label)
        axes.tick_params(labelsize=8)
    return figure
