# A made-up plant that is quick to simulate: 600 heliostats around a cylinder, with slow drives.
# The AFD costs about 7% of what all beams give when aimed at the middle, at 950 W/m².
site: {latitude_deg: 35.0, longitude_deg: -116.8, altitude_m: 600}
layout: surround.csv
heliostat: {width_m: 8, height_m: 8, facets: [4, 4], reflectivity: 0.9, mirror_error_mrad: 2.0, beam_speed_deg_s: 0.5}
receiver: {type: cylinder, center_m: [0, 0, 80], diameter_m: 4.2, height_m: 5, bins: [12, 30], afd_kw_m2: 420}
tracking_error_mrad: 0.5
