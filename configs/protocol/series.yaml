# Real: one heliostat's photographs, segmented by heliobeam and predicted from a few of them.
_target_: heliobeam.evaluation.spots.series.run
models: [joined, surface, transformer, stylegan, gaussian, ideal, deflectometry]
heliostat: AA39
first_id: 140001
context_images: [25, 5, 1]
starts: 5  # the context is chosen from each of this many lowest ids in turn
layout: null  # a table of the whole field, whose heliostats then cast shadows
