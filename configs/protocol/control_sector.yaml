# Power tracking in the scenario sector.
_target_: heliobeam.evaluation.control.sector.run
passages: 41
seeds: 5  # for the model bias
