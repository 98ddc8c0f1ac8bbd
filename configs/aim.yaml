# Find the aim points that give the most power within the AFD, or that match a flux map.
#
# Writes aims.csv and what `predict` writes. bound_mw in summary.json is the most that any choice
# among the grid's aim points can give within the AFD. The AFD is kept on the twin, so keep a
# margin for the twin's error: margin_needed says how much that calls for, and margin=auto takes it.
# On a salt receiver it finds the most power to the salt, under the AFD that this flux produces,
# and bound_mw holds only under that AFD.
#
# Example: heliobeam aim plant=juelich time=2025-06-21T12:00:00+02:00 out=outputs/aim
defaults:
  - optimizer: priced
  - _self_

twin: null        # a twin file from `export`
plant: null       # or a plant file or built-in plant
spots: rendered   # with plant=: rendered, or gaussian as in the published aiming studies
time: null        # ISO 8601, with its zone
sun_azimuth_deg: null    # in place of time=: clockwise from north, so 180 is south,
sun_elevation_deg: null  # and above the horizon
dni: null         # W/m², or a weather file to look the time up in; null: a clear sky
max_gap_s: null   # the longest gap in that file to bridge; null: 3 hours, or three of its steps
margin: 0.0       # the share of the AFD to keep free, or auto: what the twin's error calls for
grid: {rows: 15, columns: 9, groups: 384}  # candidate aim points, and groups that share tables
target: null      # a flux map in kW/m² to match, in place of the most power
shaping:
  choose: true    # search for which heliostats to use
  relative: false # match the target's shape only, with every heliostat
  iterations: 200
controller: null  # or a controller's first command, such as saps, fixed or guarded
settings: {}      # that controller's settings: settings.k=2.5
seed: 0
air_c: 25.0           # for a salt receiver: the air,
wind_m_s: 3.0         # the wind at a height of 10 m,
mass_flow_kg_s: null  # and the flow, in all or for each path; null: what gives its outlet_c
out: outputs/aim
