"""The guarded controller's thresholds, as checked values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real

from heliobeam.errors import InputError

# Zero has a meaning for these. All other settings must be above it.
_MAY_BE_ZERO = (
    "sigmas",
    "sensor_noise",
    "max_cloud_speed_m_s",
    "cloud_edge_error_m",
    "clear_dni_w_m2",
    "deadline_s",
    "min_gain",
    "turn_cost",
    "defocus_cost",
    "max_dimming",
    "cloud_headroom",
    "halo_share",
    "spare_share",
    "parking_s",
    "speed_reserve",
    "rest_steps",
    "trim_sigmas",
    "resistance_sigmas",
    "afd_error",
    "salt_error_k",
    "sudden_shade",
    "shedding_s",
    "confirmed_dimming",
)
_BELOW_ONE = ("max_dimming", "confirmed_dimming", "least_blur", "halo_share", "speed_reserve")


@dataclass(frozen=True)
class GuardedSettings:
    """`configs/controller/guarded.yaml` gives each setting's default, unit and reason."""

    sigmas: float
    hold_share: float
    heavy_tails: float
    spare_share: float
    shared_error: float
    least_shared_error: float
    max_dimming: float
    blind_after_s: float
    overflux_sigmas: float
    shed_factors: Sequence[float]
    overflux_memory_s: float
    wary_s: Sequence[float]
    wary_sigmas: float
    longest_hold_s: float
    disagreeing_maps: int
    refusal_warning_s: float
    sensor_noise: float | None
    first_noise: float
    least_noise: float
    most_noise: float
    noise_floor: float
    noise_maps: int
    camera_blur_bins: float
    spike_share: float
    most_light: float
    max_map_age_s: float
    width_error: float
    width_tilt_error: float
    offset_error_mrad: float
    zone_error: float
    blur_error: float
    least_blur: float
    halo_share: float
    bound_sigmas: float
    zones: int
    patches: int
    fit_misfit: float
    most_zone_gain: float
    outlier_sigmas: float
    outlier_share: float
    change_odds: float
    change_error: float
    refit_change: float
    first_scatter: float
    least_light: float
    least_passing_light: float
    restless_s: float
    passing_depth: float
    edge_variance: float
    local_shade_error: float
    light_tolerance: float
    steady_light: float
    thin_cloud_depth: float
    excess_sigmas: float
    stray_share: float
    stayed_share: float
    stayed_of_twin: float
    memory_s: float
    memory_deg: float
    gain_withdrawal_s: float
    clear_dni_w_m2: float | None
    dni_tolerance: float
    dni_glitch: float
    glitch_s: float
    calm_change: float
    still_change: float
    clearest_model: float
    cloud_headroom: float
    clear_share: float
    haziest_share: float
    first_calm_s: float
    calm_s: float
    haze_s: float
    max_cloud_speed_m_s: float
    cloud_edge_error_m: float
    cloud_memory_s: float
    power_tolerance: float
    max_turn_deg: float | None
    speed_reserve: float
    position_tolerance_mrad: float
    stuck_after_steps: int | None
    parking_s: float
    route_spacing: float
    crossing_error: float
    wave_share: float
    wave_from_share: float
    route_budget: int
    min_gain: float
    turn_cost: float
    defocus_cost: float
    worth_a_search: float
    searches: int
    worth_a_restart: float
    wide_gap: float
    straggler_share: float
    worth_a_step: float
    steady_gain: float
    steady_movers: float
    rest_steps: int
    trim_sigmas: float
    trim_stiffness: float
    few_stiffness_share: float
    trim_budget: int
    setpoint_tolerance: float
    deadline_s: float | None
    table_refresh_deg: float
    table_change: float
    table_delay_steps: int
    emissivity_error: float
    resistance_error: float
    path_gain_error: float
    outlet_error_k: float
    infrared_noise_k: float
    infrared_spike_kw_m2: float
    unsettled_flux: float
    infrared_noise_floor: float
    calibration_memory_s: float
    unrest_s: float
    camera_alarm_sigmas: float
    calibration_bound_sigmas: float
    agreeing_outlet_k: float
    confirming_s: float
    confirmed_dimming: float
    coldest_image_k: float
    hottest_image_k: float
    resistance_sigmas: float
    afd_error: float
    salt_error_k: float
    flow_lag_s: float
    sudden_shade: float
    ramp_overshoot_k: float
    ramp_memory_s: float
    ramp_wave_from_share: float
    shedding_s: float

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type == Sequence[float]:
                _check_list(field.name, value)
            elif value is not None or field.type not in (float | None, int | None):
                _check_number(field.name, value, whole=field.type in (int, int | None))


def _check_list(name: str, values: object) -> None:
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f"{name} must be a list of numbers, not {values!r}")
    for value in values:
        _check_number(name, value, whole=False)


def _check_number(name: str, value: object, whole: bool) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, not {value!r}")
    if whole and not isinstance(value, int):
        raise InputError(f"{name} must be a whole number, not {value}")
    if float(value) < 0 and name in _MAY_BE_ZERO:
        raise InputError(f"{name} must be 0 or more, not {value}")
    if float(value) <= 0 and name not in _MAY_BE_ZERO:
        raise InputError(f"{name} must be over 0, not {value}")
    if float(value) >= 1 and name in _BELOW_ONE:
        raise InputError(f"{name} must be a share below 1, not {value}")
