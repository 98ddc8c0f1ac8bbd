"""Why `aim` leaves most of the field's power off a salt receiver, and what would bring it back."""

from collections.abc import Callable

import numpy as np

from heliobeam.commands.inputs import Moment
from heliobeam.thermal.balance import HeatBalance
from heliobeam.thermal.tube import LAMINAR_REYNOLDS, TURBULENT_REYNOLDS

# A cause is named if it leaves less than this share of the power.
_LITTLE = 0.5
# Receivers are built for about three times this speed.
_SLOW_M_S = 1.0
_FASTER_TUBES = "narrower tubes, more panels or fewer flow_paths in receiver.salt"


def lost_power_note(
    moment: Moment,
    margin: float,
    heat_with: Callable[[float], HeatBalance],
    heat_holding: Callable[[float], HeatBalance],
) -> str:
    """Name the margin or slow salt if they cost most of the power, and else return "".

    `heat_with` gives the heat balance of the plan for a margin, and `heat_holding` that of the same
    command with a flow in kg/s held. They plan again, so they are asked only if most is lost.
    """
    twin = moment.twin
    heat = heat_with(margin)
    centered_kw_m2 = twin.flux(moment.sun, None, moment.dni_w_m2).cpu()
    field_mw = float((centered_kw_m2 * twin.receiver.areas_m2).sum()) / 1000
    if heat.mass_flow_kg_s == 0 or heat.incident_mw >= _LITTLE * field_mw:
        return ""

    whole = heat_with(0.0)
    sentences = []
    margin_costs_most = heat.incident_mw < _LITTLE * whole.incident_mw
    if margin_costs_most:
        sentences.append(_margin_cost(margin, heat, whole))
    slow_salt = _slow_salt(moment, heat)
    if slow_salt:
        sentences.append(
            f"The receiver gets {heat.incident_mw:.3g} of the field's {field_mw:.3g} MW: "
            f"{slow_salt}, which keeps the AFD low. It runs faster with {_FASTER_TUBES}."
        )
    if heat.mass_flow_kg_s < whole.mass_flow_kg_s and (margin_costs_most or slow_salt):
        flow_kg_s = float(f"{whole.mass_flow_kg_s:.3g}")
        held = heat_holding(flow_kg_s)
        sentences.append(
            f"With the flow held, as by mass_flow_kg_s={flow_kg_s:g}, the salt takes up "
            f"{held.to_salt_mw:.3g} MW and leaves at {held.outlet_c:.0f} °C."
        )
    elif slow_salt:
        sentences.append(
            f"Holding mass_flow_kg_s= above {whole.mass_flow_kg_s:.3g} raises the AFD, at the "
            "price of a cooler outlet."
        )
    if margin_costs_most:
        sentences.append("A twin that is calibrated better calls for less margin.")
    return " ".join(sentences) if margin_costs_most or slow_salt else ""


def _margin_cost(margin: float, heat: HeatBalance, whole: HeatBalance) -> str:
    text = (
        f"The margin of {margin:.1%} costs most of the power: the salt takes up "
        f"{heat.to_salt_mw:.3g} MW, and {whole.to_salt_mw:.3g} MW without a margin."
    )
    if heat.mass_flow_kg_s < whole.mass_flow_kg_s:
        text += (
            f" It lowers the flow from {whole.mass_flow_kg_s:.3g} to {heat.mass_flow_kg_s:.3g} "
            "kg/s, and with that the AFD."
        )
    return text


def _slow_salt(moment: Moment, heat: HeatBalance) -> str:
    """How slow the salt is, or "" if it is fast or the plant file's own AFD is the lower one."""
    receiver = moment.twin.salt_receiver
    if (heat.afd_kw_m2.numpy() >= 0.999 * receiver.afd_cap_kw_m2).mean() > 0.5:
        return ""
    flow_kg_s = np.array(heat.path_flow_kg_s)
    speed_m_s = receiver.fastest_salt_m_s(flow_kg_s)
    tube_flow_kg_s = receiver.tube_flow_kg_s(flow_kg_s).max()
    reynolds = float(receiver.tube.reynolds(tube_flow_kg_s, receiver.circuit.inlet_c))
    text = f"the salt runs at only {speed_m_s:.2g} m/s"
    if reynolds < TURBULENT_REYNOLDS:
        kind = "laminar" if reynolds < LAMINAR_REYNOLDS else "not fully turbulent"
        return f"{text} and is {kind} at the inlet (Reynolds number {reynolds:.0f})"
    return text if speed_m_s < _SLOW_M_S else ""
