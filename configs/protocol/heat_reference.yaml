# The heat balance against SAM's 21 cases (receiver/), Logie's tube, and a table of the AFD.
_target_: heliobeam.evaluation.heat.reference.run
