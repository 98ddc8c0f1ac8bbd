# Power tracking in the scenario sector.
_target_: heliobeam.evaluation.control.sector.run
passages: 41
forecast: true  # also run mpc and guarded with a forecast of three steps
seeds: 5  # for the model bias
