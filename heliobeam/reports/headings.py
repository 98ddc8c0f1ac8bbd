"""Turns the name of a figure, such as `max_exceedance_pct`, into a table's heading in words."""

import re

# A name ends in its unit. Longer endings come first, since `_kw_m2` also ends in `_m2`.
_UNITS = {
    "_kw_m2": "kW/m²",
    "_w_m2": "W/m²",
    "_kg_s": "kg/s",
    "_m_s": "m/s",
    "_points": "points",
    "_mrad": "mrad",
    "_mwh": "MWh",
    "_pct": "%",
    "_deg": "°",
    "_mw": "MW",
    "_kw": "kW",
    "_px": "px",
    "_m": "m",
    "_s": "s",
    "_c": "°C",
    "_k": "K",
}
_WORDS = {
    "afd": "AFD",
    "dni": "DNI",
    "sam": "SAM",
    "max": "largest",
    "min": "least",
    "odd": "odd ids'",
    "p90": "90th percentile",
    "rmse": "RMS error",
    "std": "standard deviation",
}
# Names whose own words would not tell a reader what the figure is.
_HEADINGS = {
    "afd_of_peak": "AFD as a share of the unsteered peak",
    "both_ends_rmse_mw": "RMS error at both ends of a step (MW)",
    "camera_mwh": "energy with the infrared camera (MWh)",
    "cloud_pct": "power under the cloud (% of the maximum)",
    "constant_afd_mwh": "energy under the constant AFD (MWh)",
    "film_over_k": "film over its limit (K)",
    "first_pct": "first power (% of the maximum)",
    "in_interval_pct": "steps with the power in its stated range (%)",
    "last_20_of_bound_pct": "power in the last 20 steps (% of the bound)",
    "last_20_pct": "power in the last 20 steps (% of the maximum)",
    "last_of_bound_pct": "last power (% of the bound)",
    "last_of_papers_bound_pct": "last power (% of the bound over the paper's aim points)",
    "last_pct": "last power (% of the maximum)",
    "least_of_bound_from_step_5_pct": "least power from step 5 on (% of the bound)",
    "limit_of_afd": "planned limit as a share of the AFD",
    "max_film_over_k": "film over its limit, at worst (K)",
    "max_peak_film_c": "hottest film (°C)",
    "max_peak_surface_c": "hottest surface (°C)",
    "max_stress_over_pct": "stress over its limit, at worst (%)",
    "median_solve_s": "median time for a step (s)",
    "no_spot_pct": "flagged as having no spot (%)",
    "of_bound_pct": "power (% of the bound)",
    "of_middle_pct": "energy (% of that with all beams on the middle)",
    "of_perfect_sensor_pct": "energy (% of that with a perfect sensor)",
    "perfect_sensor_mwh": "energy with a perfect sensor (MWh)",
    "steps_over": "steps over the limit",
    "steps_over_5_pct": "steps more than 5% over the AFD",
    "steps_over_afd": "steps over the AFD",
    "stress_over_pct": "stress over its limit (%)",
    "to_salt_mwh": "energy to the salt (MWh)",
    "tracking_mrad": "tracking error (mrad)",
    "turned_deg": "all turns together (°)",
    "utilization_eq_7_3_pct": "utilization by the thesis' equation 7.3 (%)",
    "utilization_eq_7_3_std_pct": "its standard deviation (%)",
}


def heading(name: str) -> str:
    """The words for a name in the code's spelling. Any other text is returned as it is.

    >>> heading("max_exceedance_pct")
    'largest exceedance (%)'
    """
    if name in _HEADINGS:
        return _HEADINGS[name]
    if not re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)*", name):
        return name
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    words = " ".join(_WORDS.get(word, word) for word in name.removesuffix(ending).split("_"))
    return f"{words} ({_UNITS[ending]})" if ending else words
