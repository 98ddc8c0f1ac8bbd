# Real: each of PAINT's own flux images, predicted from the others of its heliostat.
_target_: heliobeam.evaluation.spots.leave_one_out.run
models: [joined, surface, transformer, stylegan, gaussian, ideal, deflectometry]
layout: null  # a table of the whole field, whose heliostats then cast shadows
