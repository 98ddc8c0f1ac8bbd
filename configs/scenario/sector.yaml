defaults: [_base, _self_]
name: sector
about: 474 heliostats hold 15 MW on one receiver panel while clouds pass, turning at most 0.157° a step.
plant: sector
spots: gaussian
steps: 14
step_s: 30.0
dni: 950.0
setpoint_mw: 15.0
drive_speed_deg_s: 0.005234
errors: {width_scatter: 0.05, gain_scatter: 0.02, tracking_mrad: 0.2}
clouds: {cover: [0.1, 0.5], speed_m_s: [10.0, 50.0], size_m: [600.0, 1600.0], transmission: 0.105, edge_m: 0.0, onset_s: 15.0}
controllers:  # guarded gets the rows of aim points that mpc has
  guarded: {max_turn_deg: 0.157, grid: {rows: 103, columns: 1, groups: 500}}
