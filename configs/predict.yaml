# Predict the flux on the receiver at one time.
#
# Writes report.html, flux.csv (kW/m²), flux.png, losses.csv (by heliostat) and summary.json.
# For a salt receiver also bulk_c.csv, film_c.csv, surface_c.csv, afd_kw_m2.csv and heat.png.
#
# Example: heliobeam predict plant=juelich time=2025-06-21T12:00:00+02:00 out=outputs/predict
twin: null   # a twin file from `export`
plant: null  # or a plant file or built-in plant
spots: rendered  # with plant=: rendered, or gaussian as in the published aiming studies
time: null   # ISO 8601, with its zone
sun_azimuth_deg: null    # in place of time=: clockwise from north, so 180 is south,
sun_elevation_deg: null  # and above the horizon
dni: null    # W/m², or a weather file to look the time up in; null: a clear sky
max_gap_s: null   # the longest gap in that file to bridge; null: 3 hours, or three of its steps
aims: null   # a table of id,east_m,north_m,up_m,active; null: the middle of the receiver
air_c: 25.0           # for a salt receiver: the air,
wind_m_s: 3.0         # the wind at a height of 10 m,
mass_flow_kg_s: null  # and the flow, in all or for each path; null: what gives its outlet_c
out: outputs/predict
