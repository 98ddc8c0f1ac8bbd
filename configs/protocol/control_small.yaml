# The small paper's table 2, and guarded on the same case.
_target_: heliobeam.evaluation.control.small.run
seeds: 5
