# One of 18 sectors of a Noor III-like plant, and the receiver panel that faces it (Zhu and Ni 2023,
# table 1). The AFD is 1.3 times the mean flux at the set point of 15 MW.
site: {latitude_deg: 31.06, longitude_deg: -6.87, altitude_m: 1280}
layout: sector.csv
heliostat: {width_m: 15.4, height_m: 12.3, facets: [6, 9], mount: azimuth_elevation, reflectivity: 0.9, mirror_error_mrad: 1.53}
receiver: {type: flat, center_m: [5.464, 6.511, 250], normal: [0.6428, 0.766, 0], width_m: 2.998, height_m: 20.4, bins: [70, 10], afd_kw_m2: 319}
