"""The names in `Command.alarms`, and what `Command.reason` says for each."""

REASONS = {
    "overflux": "the flux map showed flux over the AFD, which is being shed",
    "unexplained_light": "the flux map shows light that the twin cannot explain",
    "model_reset": "the model and the flux maps kept disagreeing, so it learns anew",
    "flux_map_missing": "the flux map is missing, or all NaN",
    "flux_map_frozen": "the flux map is frozen",
    "flux_map_implausible": "the flux map is implausible",
    "flux_map_too_old": "the flux map is older than the known commands",
    "flux_maps_refused": "the flux maps have been too dim or too uneven to believe for long",
    "false_bins": "some bins of the flux map are false, and are left out",
    "dni_invalid": "the DNI is NaN or implausible; planning for a clear sky there",
    "stuck_heliostats": "some heliostats do not obey, and the others make room for them",
    "infrared_missing": "the infrared image is missing, or all NaN",
    "infrared_frozen": "the infrared image is frozen",
    "infrared_implausible": "the infrared image is implausible; its unit is °C",
    "camera_disagrees": "the infrared camera disagrees with the salt's outlet, and is corrected",
    "outlet_too_cool": "outlet_c is far below what the flux would give, and is not believed",
    "flow_invalid": "mass_flow_kg_s is missing or implausible; planning for the least flow",
    "salt_temperature_invalid": "inlet_c or outlet_c is NaN or implausible; their unit is °C",
    "weather_invalid": "air_c or wind_m_s is NaN or implausible; planning for hot, still air",
    "deadline_missed": "the solve passed its deadline",
}
# No alarm, since a plant may have no flux sensor at all.
OPEN_LOOP = "no flux measurement so far; running open loop"
