# Matching flux maps that known heliostats made.
_target_: heliobeam.evaluation.control.shaping.run
plant: juelich
counts: [50, 200]
seeds: 5
