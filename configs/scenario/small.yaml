defaults: [_base, _self_]
name: small
about: >-
  100 heliostats with a mirror error of 3 mrad that the twin lacks. Half of the field is shaded
  from step 30, and clear again from step 60.
plant: small
spots: gaussian
steps: 100
sun_deg: [180.0, 45.0]
dni: 850.0
errors: {mirror_error_mrad: 3.0}
half_shade_steps: [30, 60]
controllers:
  soc:
    form: weighted_flux
    gain: 5.0
    optimizer: &colony {name: ant_colony, ants: 50, runs: 50, first_runs: 5000}
    grid: &grid {rows: 5, columns: 5}
  fixed: {optimizer: *colony, grid: *grid}
  daps: {optimizer: *colony, grid: *grid}
  guarded: {grid: *grid, trim_sigmas: 0}  # it keeps to the aim points that its rivals have
