# A made-up plant like the solar tower at Jülich: its heliostat type, its three targets and its
# receiver (sizes from PAINT, rounded), with 2,000 heliostats in regular rows.
site: {latitude_deg: 50.9134, longitude_deg: 6.3878, altitude_m: 87}
layout: juelich-layout.csv
heliostat:
  width_m: 3.22
  height_m: 2.56
  facets: [2, 2]
  facet_shape: flat
  mount: tilt_roll
  reflectivity: 0.9
  mirror_error_mrad: 1.3
receiver:
  type: curved
  center_m: [0, -0.5, 55.2]
  normal: [0, 0.9063, -0.4226]
  radius_m: 4.14
  opening_deg: 60
  height_m: 5.22
  bins: [50, 50]
  afd_kw_m2: 1000
targets:
  - {name: solar_tower_juelich_lower, center_m: [0, -3.2, 35.9], normal: [0, 1, 0], width_m: 8.63, height_m: 7.21}
  - {name: solar_tower_juelich_upper, center_m: [0, -3.2, 43.1], normal: [0, 1, 0], width_m: 8.63, height_m: 7.21}
  - {name: multi_focus_tower, center_m: [-17.6, -2.7, 52], normal: [0, 1, 0], width_m: 5.41, height_m: 6.39}
towers:
  - {foot_m: [0, -8, 0], diameter_m: 10, height_m: 60}
  - {foot_m: [-17.6, -7, 0], diameter_m: 8, height_m: 58}
window_m: 6
