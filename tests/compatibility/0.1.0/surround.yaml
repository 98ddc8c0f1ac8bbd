# Every 41st heliostat of the built-in plant `commercial`, with an AFD that is lower in proportion.
site: {latitude_deg: 28.5, longitude_deg: -12.0, altitude_m: 900}
layout: surround.csv
heliostat: {width_m: 11, height_m: 11, facets: [4, 4], mount: azimuth_elevation, facet_shape: flat, reflectivity: 0.9, mirror_error_mrad: 2.0}
receiver: {type: cylinder, center_m: [0, 0, 190], diameter_m: 15.8, height_m: 18.7, bins: [12, 30], afd_kw_m2: 20}
