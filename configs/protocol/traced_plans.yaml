# Simulated: the plans of `aim` with no margin, ray traced with real shadows.
_target_: heliobeam.evaluation.flux.traced_plans.run
plants: [small, juelich, sector, commercial]  # built-in plants or plant files
suns_deg: [[180, 62], [215, 40], [120, 22], [250, 10]]  # azimuth and elevation
dni_w_m2: 1000.0  # at every sun, so that the AFD binds as often as it can
spots: rendered
rays: 60000000    # for each plan, shared among the heliostats
optimizer: priced # this and the grid are the defaults of `aim`
grid: {rows: 15, columns: 9, groups: 384}
