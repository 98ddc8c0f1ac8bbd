# The most power that is safe under the brightest sky that can arrive.
_target_: heliobeam.control.controllers.guarded.controller.Guarded
optimizer: priced
sigmas: 3.0                # the margin, in standard deviations of the predicted flux
sensor_noise: null         # null: estimated from the flux maps
max_cloud_speed_m_s: 20.0  # in any direction, when no cloud velocity is reported
cloud_edge_error_m: 60.0   # the least error assumed in a reported cloud edge
clear_dni_w_m2: null       # null: the brightest seen, or the clear-sky model's
max_turn_deg: null         # null: no slew limit
min_gain: 0.0005           # of a heliostat's power, for it to move
turn_cost: 0.005           # of it more for each degree
deadline_s: null           # null: step_s
grid: {rows: 15, columns: 9, groups: 384}
