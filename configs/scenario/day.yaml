defaults: [_base, _self_]
name: day
about: The small plant from before sunrise to after sunset, under a clear sky or the DNI of weather=.
plant: small
time: "2025-03-21T06:00:00Z"
steps: 375
step_s: 120.0
scored_every_s: 10.0
errors: {mirror_error_mrad: 2.0, gain_scatter: 0.02, tracking_mrad: 0.5}
controllers:
  guarded: {grid: {rows: 7, columns: 7}}
