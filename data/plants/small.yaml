# The reference plant of Zanger et al. (2023), table 1. The paper shows its layout only as a figure.
site: {latitude_deg: 37.095, longitude_deg: -2.36, altitude_m: 500}
layout: small.csv
heliostat: {width_m: 2.5, height_m: 3.2, facets: [2, 2], facet_shape: flat, mount: azimuth_elevation, reflectivity: 0.92, mirror_error_mrad: 0.0}
receiver: {type: flat, center_m: [0, 0, 60], normal: [0, 1, 0], width_m: 5, height_m: 5, bins: [50, 50], afd_kw_m2: 50}
