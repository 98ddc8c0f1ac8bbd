defaults: [_base, _self_]
name: twin
about: >-
  The twin's own plant, with beams that are narrower, uneven and slightly off. The AFD is capped at
  half of the peak with all heliostats aimed at the middle, so that it binds on any field.
plant: juelich
steps: 12
afd_of_peak: 0.5
errors: {width: 0.92, width_scatter: 0.05, gain_scatter: 0.02, offset_mrad: [0.2, -0.2]}
controllers:
  soc:
    gain: 0.25
    optimizer: &colony {name: ant_colony, ants: 2048, first_runs: 300}
    grid: &grid {rows: 9, columns: 9, groups: 100}
  fixed: {optimizer: *colony, grid: *grid}
  daps: {optimizer: *colony, grid: *grid}
