# commercial_wide and commercial_narrow.
_target_: heliobeam.evaluation.control.commercial.run
seeds: 5
published: true  # run soc and daps
guarded: true    # with its defaults, and on the terms of soc and daps
