# A made-up field of 600 heliostats around a molten-salt receiver of Solar Two's size. It has no
# afd_kw_m2: the limit follows from the salt's temperature and flow.
site: {latitude_deg: 34.87, longitude_deg: -116.83, altitude_m: 590}
layout: salt.csv
heliostat: {width_m: 10.5, height_m: 10.5, facets: [4, 4], mount: azimuth_elevation, reflectivity: 0.9, mirror_error_mrad: 1.5, beam_speed_deg_s: 0.5}
receiver:
  type: cylinder
  center_m: [0, 0, 76]
  diameter_m: 5.1
  height_m: 6.2
  bins: [12, 48]
  salt: {panels: 24, tube_outer_mm: 21, tube_wall_mm: 1.2, alloy: 316H, inlet_c: 290, outlet_c: 565}
