"""The panels, tubes and flow paths of a molten-salt receiver, as a plant file describes them."""

import math
from collections import Counter
from dataclasses import dataclass

from heliobeam.errors import InputError

# Solar Salt starts to freeze near the first, and decomposes quickly above the second.
FREEZING_C = 238.0
HOTTEST_SALT_C = 600.0
ZERO_C_IN_K = 273.15
BUILT_IN_ALLOY = "316H"
# No receiver takes in salt this hot, while liquid salt in kelvin is always above it.
_HOTTEST_INLET_C = 500.0
# No alloy bears a film this hot, and a limit in kelvin lies above it.
_HOTTEST_FILM_LIMIT_C = 800.0

FlowPaths = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class AfdTable:
    """A maker's AFD, with a row for each of `salt_c` and a column for each of `speed_m_s`.

    Both rise. The values are incident flux, or with `net` the flux that passes into the salt.
    """

    salt_c: tuple[float, ...]
    speed_m_s: tuple[float, ...]
    afd_kw_m2: tuple[tuple[float, ...], ...]
    net: bool = False


@dataclass(frozen=True, kw_only=True)
class SaltCircuit:
    """The keys of `receiver.salt`, which docs/formats.md explains. A twin stores them by name.

    Panels are numbered from 0 as the flux map's columns run. Each flow path lists its panels from
    inlet to outlet, and the salt runs up its first panel, down its second, and so on.
    """

    panels: int
    tube_outer_mm: float
    tube_wall_mm: float
    flow_paths: FlowPaths
    alloy: str = BUILT_IN_ALLOY
    absorptance: float = 0.94
    emissivity: float = 0.88
    inlet_c: float = 290.0
    outlet_c: float = 565.0
    min_flow_share: float = 0.25
    afd_table: AfdTable | None = None
    film_limit_c: float | None = None
    wall_conductivity_w_m_k: float | None = None

    def __post_init__(self) -> None:
        if 2 * self.tube_wall_mm >= self.tube_outer_mm:
            raise _refusal(
                "tube_wall_mm",
                f"a wall of {self.tube_wall_mm:g} mm leaves no bore in a tube whose "
                f"tube_outer_mm is {self.tube_outer_mm:g}",
            )
        if self.alloy != BUILT_IN_ALLOY and self.afd_table is None:
            raise _refusal(
                "alloy",
                f"only {BUILT_IN_ALLOY} is built in; for {self.alloy!r}, give the maker's limits "
                "as afd_table",
            )
        self._check_temperatures()
        self._check_flow_paths()

    def tubes_per_panel(self, width_m: float) -> int:
        """How many tubes fit in a panel of a receiver that is `width_m` wide, or around."""
        # The nudge keeps a panel that is exactly full from losing a tube to rounding.
        tubes = math.floor(1000 * width_m / (self.panels * self.tube_outer_mm) + 1e-9)
        if tubes < 1:
            raise _refusal(
                "panels",
                f"{self.panels} panels on {width_m:.3g} m are each narrower than one tube, whose "
                f"tube_outer_mm is {self.tube_outer_mm:g}",
            )
        return tubes

    def _check_temperatures(self) -> None:
        for key, hottest_c in (("inlet_c", _HOTTEST_INLET_C), ("outlet_c", HOTTEST_SALT_C)):
            check_salt_c(f"receiver.salt.{key}", getattr(self, key), hottest_c)
        if self.outlet_c <= self.inlet_c:
            raise _refusal("outlet_c", f"{self.outlet_c:g} °C is not above inlet_c")
        if self.film_limit_c is None:
            return
        if self.film_limit_c <= self.outlet_c:
            raise _refusal("film_limit_c", f"{self.film_limit_c:g} °C is not above outlet_c")
        check_salt_c("receiver.salt.film_limit_c", self.film_limit_c, _HOTTEST_FILM_LIMIT_C)

    def _check_flow_paths(self) -> None:
        counts = Counter(panel for path in self.flow_paths for panel in path)
        faults = {
            "there is no panel {}": sorted(set(counts) - set(range(self.panels))),
            "panel {} is repeated": sorted(panel for panel in counts if counts[panel] > 1),
            "panel {} is missing": sorted(set(range(self.panels)) - set(counts)),
        }
        found = [
            fault.format(", ".join(map(str, panels))) for fault, panels in faults.items() if panels
        ]
        if not all(self.flow_paths):
            found.append("a path is empty")
        if found:
            rule = f"each of the panels 0 to {self.panels - 1} belongs in exactly one path"
            raise _refusal("flow_paths", f"{'; '.join(found)} ({rule})")


def check_salt_c(name: str, salt_c: float, hottest_c: float = HOTTEST_SALT_C) -> None:
    """Refuse a temperature at which the salt would freeze, or that is above `hottest_c`."""
    if salt_c <= FREEZING_C:
        raise InputError(
            f"{name}: at {salt_c:g} °C the salt would freeze, which it does near {FREEZING_C:g} °C"
        )
    if salt_c > hottest_c:
        raise InputError(
            f"{name}: {salt_c:g} °C is above the limit of {hottest_c:g} °C; "
            f"if that is kelvin, give {salt_c - ZERO_C_IN_K:g}"
        )


def crossing_paths(panels: int, entry: int) -> FlowPaths:
    """Two paths that start on either side of panel `entry`'s left edge, and swap sides half-way.

    This is the pattern of Solar Two. Crossing evens out a morning's or an evening's one-sided flux.
    """
    ring = [(entry + step) % panels for step in range(panels)]
    right = ring[: math.ceil(panels / 2)]
    left = ring[len(right) :][::-1]
    crossing = math.ceil(len(right) / 2)
    paths = (right[:crossing] + left[crossing:], left[:crossing] + right[crossing:])
    return tuple(tuple(path) for path in paths if path)


def _refusal(key: str, cause: str) -> InputError:
    return InputError(f"receiver.salt.{key}: {cause}")
