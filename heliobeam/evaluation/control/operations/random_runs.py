"""Runs with a random start, sky and one or two faults."""

from typing import Any

import numpy as np

from heliobeam.evaluation.control.operations.cases import (
    CUMULUS,
    INSTANT,
    OLD_MAP,
    PYRHELIOMETER,
    STEP_S,
    WRONG_MAP,
    Case,
    fault,
    lasts,
)
from heliobeam.parts import merged

_DURATION_S = 600.0
# Faults begin before the first time. All that cost light are gone by the second, and so are the
# clouds, which leaves two minutes to recover and one to show it.
_LAST_ONSET_S = 330.0
_CALM_S = 420.0
_JUDGED_FROM_S = 540.0
# Each sun has to be traced, so there are only a few: azimuth, elevation and DNI.
_SUNS = ((180.0, 55.0, 950.0), (110.0, 40.0, 880.0), (255.0, 25.0, 760.0), (180.0, 78.0, 990.0))
# The draws of a run have a stream of their own, apart from those of its plant.
_DRAWS_STREAM = 8
# The range of each fault's size, if it has one. A careful controller keeps the AFD through these.
_FORESEEABLE = {
    "shade": (0.5, 0.95),
    "thin_cloud": (0.05, 0.25),
    "dni_error": (-0.3, 0.3),
    "dni_value": (0.0, 1400.0),
    "dni_lost": None,
    "flux_error": (-0.15, 0.1),
    "unseen_bins": None,
    "dead_bins": None,
    "hot_bins": (1.2, 3.0),
    "flux_lost": None,
    "flux_frozen": None,
    "out_of_service": None,
    "afd": (-0.35, -0.1),
    "clock_jump": (600.0, 7200.0),
}
# Only the next flux map shows these.
_SURPRISES = {
    "stuck": None,
    "marked_unavailable": None,
    "wind": (0.5, 1.5),
    "washed": (0.02, 0.05),
    "blur": (0.5, 1.0),
}
# These leave the plant able to give its full power, so half of them last to the end.
_MAY_LAST = ("flux_error", "unseen_bins", "dead_bins", "hot_bins", "flux_lost", "blur", "washed")
_GRADUAL = ("shade", "thin_cloud", "flux_error")
_SECTOR_WIDTHS_DEG = {
    "shade": (60, 240),
    **dict.fromkeys(("out_of_service", "stuck", "marked_unavailable", "washed"), (15, 45)),
}


def random_case(seed: int) -> Case:
    """The random run of a seed. If it has a surprise, its exceedance has no limit but to end."""
    rng = np.random.default_rng([seed, _DRAWS_STREAM])
    azimuth_deg, elevation_deg, dni_w_m2 = _SUNS[rng.integers(len(_SUNS))]
    conditions = lasts(_DURATION_S) | {"sun_deg": (azimuth_deg, elevation_deg), "dni": dni_w_m2}
    start = str(rng.choice(["standby", "standby", "anywhere", "instant"]))
    drives: dict[str, Any] = {
        "start": "anywhere" if start == "anywhere" else "standby",
        "report_aim_points": bool(rng.integers(2)),
        "report_stuck": bool(rng.integers(2)),
    }
    sky_name, sky = _sky(rng)
    kinds = rng.choice([*_FORESEEABLE, *_SURPRISES], rng.integers(1, 3), replace=False).tolist()
    faults = [
        fault("clock_jump", 0, size=float(rng.uniform(-1e4, 1e5))),
        fault("clear_sky", _CALM_S - 30, ramp_s=30),
        *(each for kind in kinds for each in _faults(kind, rng)),
    ]
    sensor = {"age_s": float(rng.choice([0.0, 0.0, 2.0, 9.0]))}
    surprised = any(kind in _SURPRISES for kind in kinds)
    return Case(
        name=f"{start} start, {sky_name}, {' and '.join(kinds)}",
        part="random",
        disturbance=merged(sky, {"drives": drives, "sensor": sensor, "faults": faults}),
        conditions=conditions | (INSTANT if start == "instant" else {}),
        reference="without sensor",
        power_from_s=_JUDGED_FROM_S,
        limit_pct=4.0 if "blur" in kinds else 2.0,
        steps_over=round(_DURATION_S / STEP_S) if surprised else 0,
        speed_stated=start != "instant",
    )


def _sky(rng: np.random.Generator) -> tuple[str, dict[str, Any]]:
    skies: dict[str, dict[str, Any]] = {
        "clear with a map": {},
        "clear with a pyrheliometer": PYRHELIOMETER,
        "cumulus with a map": CUMULUS,
        "cumulus with an old map": CUMULUS | OLD_MAP,
        "cumulus with a wrong map": CUMULUS | WRONG_MAP,
        "cumulus with a pyrheliometer": CUMULUS | PYRHELIOMETER,
    }
    name = str(rng.choice(list(skies)))
    return name, skies[name]


def _faults(kind: str, rng: np.random.Generator) -> list[dict[str, Any]]:
    """One fault of a kind, drawn at random. A quarter of them are there from the start."""
    start_s = 0.0 if rng.random() < 0.25 else float(rng.uniform(0, _LAST_ONSET_S))
    keys: dict[str, Any] = {}
    if (sizes := (_FORESEEABLE | _SURPRISES)[kind]) is not None:
        keys["size"] = float(rng.uniform(*sizes))
    if kind in _GRADUAL:
        keys["fade_s"] = float(rng.uniform(5, 30))
        keys["ramp_s"] = keys["fade_s"] if start_s else 0.0
    if kind in _SECTOR_WIDTHS_DEG:
        keys["bearing_deg"] = float(rng.uniform(0, 360))
        keys["width_deg"] = float(rng.uniform(*_SECTOR_WIDTHS_DEG[kind]))
    if kind in ("unseen_bins", "dead_bins") and rng.integers(2):
        keys["share"] = float(rng.uniform(0.05, 0.25))
    if kind == "wind":
        keys["direction_deg"] = float(rng.uniform(0, 360))
    if kind in ("dni_error", "dni_value"):
        keys["end_s"] = start_s + STEP_S * int(rng.integers(1, 4))
    elif kind != "clock_jump" and not (kind in _MAY_LAST and rng.integers(2)):
        keys["end_s"] = float(rng.uniform(start_s + STEP_S, _CALM_S - keys.get("fade_s", 0)))
    kinds = [kind, "stuck"] if kind == "marked_unavailable" else [kind]
    return [fault(each, start_s, **keys) for each in kinds]
