defaults: [_commercial, _self_]
name: commercial_cloud
about: Five minutes of drifting cloud over 6,482 heliostats, with a late and misplaced DNI map every 30 s.
steps: 40
clouds: {cover: [0.1, 0.7], speed_m_s: [5.0, 20.0], size_m: [600.0, 1600.0]}
nowcast:
  interval_s: 30.0
  delay_s: 10.0
  position_error_m: 40.0
  size_error_m: 20.0
  velocity_error: 0.1
  horizon: 1
