"""Times SolarPILOT's flux map for one sun. `benchmark_new_sun.py` runs it, with nrel-pysam.

It reads the plant as JSON from its standard input, and prints the seconds and the CPU seconds.
SolarPILOT is run for few suns and for many, and the difference leaves out its set-up.
"""

import json
import sys
import time
from typing import Any

from PySAM import Solarpilot

# SolarPILOT requires its costs and limits, though they have no part in a flux map.
_UNUSED = (
    "contingency_rate cost_sf_fixed csp_pt_sf_fixed_land_area csp_pt_sf_land_overhead_factor "
    "heliostat_spec_cost land_spec_cost opt_flux_penalty rec_cost_exp rec_hl_perm2 rec_ref_area "
    "rec_ref_cost sales_tax_frac sales_tax_rate site_spec_cost tower_exp tower_fixed_cost"
)


def timed(plant: dict[str, Any], days: int) -> tuple[float, float, int]:
    """The seconds and CPU seconds for every fourth hour of `days` days, and the number of suns."""
    model = Solarpilot.new()
    settings = {"calc_fluxmaps": 1, "n_flux_days": days, "delta_flux_hrs": 4}
    model.SolarPILOT.assign(dict.fromkeys(_UNUSED.split(), 1) | settings | plant)
    start_s, cpu_start_s = time.perf_counter(), time.process_time()
    model.execute()
    seconds, cpu_s = time.perf_counter() - start_s, time.process_time() - cpu_start_s
    assert model.Outputs.number_heliostats == len(plant["helio_positions_in"])
    return seconds, cpu_s, len(model.Outputs.opteff_table)


if __name__ == "__main__":
    described = json.load(sys.stdin)
    few, many = timed(described, 2), timed(described, 4)
    print(*((many[clock] - few[clock]) / (many[2] - few[2]) for clock in (0, 1)))
