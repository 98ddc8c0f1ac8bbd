# The most power that is safe under the brightest sky that can arrive.
# null takes the scenario's setting, or else the default in the comment.
sigmas: null               # 3: the margin, in standard deviations of the predicted flux
sensor_noise: null         # estimated from the flux maps
max_cloud_speed_m_s: null  # 20, in any direction, when no cloud velocity is reported
cloud_edge_error_m: null   # 60: the least error assumed in a reported cloud edge
clear_dni_w_m2: null       # the brightest seen, or a clear-sky model's
max_turn_deg: null         # no slew limit
min_gain: null             # 0.0005 of a heliostat's power, for it to move
turn_cost: null            # 0.005 of it more for each degree
deadline_s: null           # step_s
grid: {rows: null, columns: null, groups: null}  # 15, 9, 384
