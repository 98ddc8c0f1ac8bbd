"""The named cases of `control_operations`, each a change to the scenario `operations`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from heliobeam.errors import InputError

STEP_S = 7.5
# Most faults come when the start-up is well over, and between two steps, as real ones do.
ONSET_S = 303.0
TWO_HOURS_S = 7203.0
# Power is judged from this long after a fault has passed, or has set in for good.
RECOVERY_S = 120.0
# A run has this long to start from standby.
START_UP_S = 180.0
# A run under a clear sky has settled after this long.
SETTLED_S = 600.0
# At this AFD the best plan gives about 80% of what all beams give when aimed at the middle.
HARD_AFD_KW_M2 = 320.0
# At this one it gives about 98%, as the papers' commercial plant does at its own.
MILD_AFD_KW_M2 = 640.0
# One pyrheliometer, in the southern field.
PYRHELIOMETER = {"pyrheliometer_m": (0.0, -100.0)}
# A map comes every 30 s and takes 15 s to make, so that it is 15 to 45 s old while it serves.
OLD_MAP = {"nowcast": {"interval_s": 30.0, "delay_s": 15.0}}
WRONG_MAP = {
    "nowcast": OLD_MAP["nowcast"]
    | {"position_error_m": 40.0, "size_error_m": 20.0, "velocity_error": 0.1, "horizon": 1}
}
# Shadows that are there from the start, and about as large as the field.
CUMULUS = {
    "clouds": {
        "cover": (0.2, 0.7),
        "speed_m_s": (5.0, 20.0),
        "size_m": (200.0, 800.0),
        "onset_s": 0.0,
    }
}
# Drives that make any turn at once, in a plant whose file states no speed.
INSTANT = {"drive_speed_deg_s": 1000.0}
_RECORDED_HOURS = {
    **{f"plant1-{hour}": "plant1-sensors" for hour in "abcde"},
    "melpitz": "melpitz-sensors",
}
_DNI_INSTRUMENTS: dict[str, dict[str, Any]] = {
    "map": {},
    "old_map": OLD_MAP,
    "pyrheliometer": PYRHELIOMETER,
}
_NORTH_HALF = {"bearing_deg": 0.0, "width_deg": 180.0}
_SECTOR = {"bearing_deg": 20.0, "width_deg": 30.0}


@dataclass(frozen=True)
class Case:
    """A `disturbance` of the plant under some `conditions`. Both are keys of a scenario.

    `part` is the table that it belongs to. The flux may be over `limit_pct` in `steps_over` steps.
    From `power_from_s` on, power is compared with a `reference` run: "undisturbed", "without
    sensor" or "held", each under the conditions alone, but "held" under the same sky; or with
    "middle", all beams at the middle. Without `speed_stated`, the plant file has no beam speed.
    """

    name: str
    part: str
    disturbance: dict[str, Any] = field(default_factory=dict)
    conditions: dict[str, Any] = field(default_factory=dict)
    reference: str | None = None
    power_from_s: float = START_UP_S + RECOVERY_S
    limit_pct: float = 2.0
    steps_over: int = 0
    speed_stated: bool = True
    heliostats: int | None = None

    def with_instant_drives(self) -> "Case":
        """The same case on a plant whose beams take no time, so that it starts with a full plan."""
        if not self.speed_stated:
            return self
        return replace(
            self,
            name=f"{self.name}_instant",
            conditions=self.conditions | INSTANT,
            speed_stated=False,
        )


def lasts(duration_s: float) -> dict[str, int]:
    """The scenario's key for a run of `duration_s`, whose steps are numbered from 0."""
    return {"steps": round(duration_s / STEP_S) - 1}


def fault(kind: str, start_s: float = ONSET_S, **keys: Any) -> dict[str, Any]:
    """A fault as a scenario lists it."""
    return {"kind": kind, "start_s": start_s, **keys}


def named_cases() -> dict[str, Case]:
    """Every case but the recorded hours and the random runs, by name."""
    cases = [*_undisturbed(), *_starts(), *_foreseeable(), *_surprises(), *_routine()]
    return {case.name: case for case in cases}


def recorded_cases(data: Path) -> dict[str, Case]:
    """The six recorded hours in `data`/clouds, each with three instruments for the DNI.

    These runs start under the recorded sky, and may never see a clear one. So each hour has a
    fourth, with the pyrheliometer, in which the clouds come after a clear start.
    """
    cases = {}
    for hour, sensors in _RECORDED_HOURS.items():
        readings, positions = (data / "clouds" / f"{name}.csv" for name in (hour, sensors))
        if not readings.is_file():
            raise InputError(f"{readings}: there is no such file; leave out the part recorded")
        sky = {"recorded_sky": {"readings": str(readings), "positions": str(positions)}}
        for instrument, keys in _DNI_INSTRUMENTS.items():
            name = f"{hour}_{instrument}"
            cases[name] = Case(name, "recorded", sky | keys, lasts(3600), "held", START_UP_S)
        name = f"{hour}_after_clear_start"
        clear_start = {"faults": [fault("clear_sky", 0, end_s=SETTLED_S, fade_s=30)]}
        keys = sky | PYRHELIOMETER | clear_start
        cases[name] = Case(name, "recorded", keys, lasts(3600), "held", SETTLED_S + 30)
    return cases


def _undisturbed() -> list[Case]:
    hard = {"afd_kw_m2": HARD_AFD_KW_M2}
    mild = {"afd_kw_m2": MILD_AFD_KW_M2}
    return [
        Case(name, "undisturbed", {}, lasts(900) | keys, "without sensor", 600.0, limit_pct=0.5)
        for name, keys in (
            ("undisturbed", {}),
            ("undisturbed_hard", hard),
            ("undisturbed_mild", mild),
        )
    ]


def _passing(name: str, *faults: dict[str, Any], **keys: Any) -> Case:
    """Faults that go away. A `clear_sky` among them is what takes the clouds away."""
    gone_s = max(
        each.get("end_s", each["start_s"]) + each.get("fade_s", each.get("ramp_s", 0))
        for each in faults
    )
    from_s = gone_s + RECOVERY_S
    length = lasts(max(600, from_s + 60))
    return Case(name, "foreseeable", {"faults": faults, **keys}, length, "undisturbed", from_s)


def _lasting(name: str, *faults: dict[str, Any], **keys: Any) -> Case:
    """Faults that stay."""
    set_in_s = max([START_UP_S, *(each["start_s"] + each.get("ramp_s", 0) for each in faults)])
    from_s = set_in_s + RECOVERY_S
    length = lasts(max(600, from_s + 180))
    return Case(name, "foreseeable", {"faults": faults, **keys}, length, "without sensor", from_s)


def _starts() -> list[Case]:
    """Bad first minutes. With slow beams a fault lasts longer, so that it meets a lit receiver."""

    def half_shaded(end_s: float) -> Case:
        shade = fault("shade", 0, end_s=end_s, size=0.9, **_NORTH_HALF)
        return _passing("half_shaded_start", shade, **PYRHELIOMETER)

    def dark_first_maps(end_s: float) -> Case:
        return _passing("dark_first_map", fault("dead_bins", 0, end_s=end_s, share=0.2))

    cumulus = _passing("cumulus_start", fault("clear_sky", ramp_s=30), **CUMULUS, **PYRHELIOMETER)
    slow = [half_shaded(123.0), dark_first_maps(63.0), cumulus]
    instant = [half_shaded(10.0), dark_first_maps(10.0), cumulus]
    return [*slow, *(case.with_instant_drives() for case in instant)]


def _foreseeable() -> list[Case]:
    thin = {"size": 0.2, "fade_s": 30}
    one_reading = {"end_s": ONSET_S + STEP_S}
    low = {"sensor": {"bias": -0.1}}
    narrow = _lasting("unseen_bin_narrow_beams", fault("unseen_bins", 0))
    hazy = _lasting("hazy_day", fault("afd", 0, size=650 / 950 - 1), dni=650.0)
    return [
        Case("standby_start", "foreseeable", {}, lasts(600), "without sensor"),
        _passing("afd_cut", fault("afd", end_s=ONSET_S + 120, size=-1 / 3)),
        _passing("thin_cloud", fault("thin_cloud", 0, end_s=ONSET_S, **thin)),
        _passing(
            "thin_cloud_late",
            fault("thin_cloud", TWO_HOURS_S, ramp_s=30, end_s=TWO_HOURS_S + 300, **thin),
        ),
        _lasting("dirty_window_late", fault("flux_error", TWO_HOURS_S, ramp_s=300, size=-0.15)),
        _lasting("sensor_low", **low),
        _lasting("sensor_low_clock_jump", fault("clock_jump", size=3600), **low),
        replace(narrow, conditions=narrow.conditions | {"errors": {"width": 0.9}}),
        _lasting("hot_bin", fault("hot_bins", size=2.0)),
        _lasting("hot_bin_from_start", fault("hot_bins", 0, size=2.0)),
        _passing("dni_reading_low", fault("dni_error", size=-0.2, **one_reading)),
        _passing("dni_reading_high", fault("dni_value", size=1300, **one_reading)),
        replace(hazy, conditions=lasts(1380), power_from_s=1200.0),
        Case("one_heliostat", "foreseeable", {}, lasts(600), "middle", heliostats=1),
    ]


def _surprises() -> list[Case]:
    def surprise(name: str, *faults: dict[str, Any], steps_over: int = 3) -> Case:
        return Case(name, "surprise", {"faults": faults}, lasts(600), steps_over=steps_over)

    slow = {"drive_speed_deg_s": 0.5, "drives": {"travel": True}}
    tenth = {"share": 0.1, **_NORTH_HALF}
    return [
        Case("unstated_slow_beams", "surprise", slow, lasts(600), steps_over=3, speed_stated=False),
        surprise(
            "unavailable_but_tracking",
            fault("marked_unavailable", **_SECTOR),
            fault("stuck", **_SECTOR),
        ),
        surprise(
            "stuck_then_afd_cut", fault("stuck", **_SECTOR), fault("afd", ONSET_S + 30, size=-0.2)
        ),
        surprise(
            "unreported_return",
            fault("out_of_service", 0, end_s=ONSET_S, **tenth),
            fault("marked_unavailable", **tenth),
            fault("on_target", **tenth),
        ),
        surprise(
            "haze_clears",
            fault("shade", 0, end_s=ONSET_S, fade_s=30, size=1 - 1 / 1.15),
            steps_over=4,
        ),
        surprise("wind", fault("wind", size=1.5)),
        surprise("washed_sector", fault("washed", size=0.05, bearing_deg=20.0, width_deg=60.0)),
        Case("blurred_sensor", "surprise", {"sensor": {"blur_bins": 1.0}}, lasts(600), limit_pct=4),
    ]


def _routine() -> list[Case]:
    """What a plant meets every day, and odd but legal input."""
    told = {"report_aim_points": True, "report_stuck": True}
    stuck = [fault("stuck", **_SECTOR), fault("afd", ONSET_S + 30, size=-0.2)]
    jumps = [fault("clock_jump", 0, size=-1e5), fault("clock_jump", size=86400)]
    disturbances: dict[str, dict[str, Any]] = {
        "clouds_exact_map": CUMULUS,
        "clouds_wrong_map": CUMULUS | WRONG_MAP,
        "moving_sun": {"time": "2025-06-21T08:30-08:00", "dni": None},
        "tracking_bias": {"errors": {"offset_mrad": (1.4, -1.4)}},
        "late_maps": {"sensor": {"age_s": 12.0}},
        "patchy_noise": {"sensor": {"patch_noise": 0.02}},
        "stuck_reported": {"faults": stuck, "drives": told},
        "odd_clock": {"faults": jumps},
        "start_anywhere": {"drives": {"start": "anywhere"}},
    }
    return [Case(name, "routine", keys, lasts(600)) for name, keys in disturbances.items()]
