# Simulated by others: a twin from a plant file against the mean of five outside ray tracers.
_target_: heliobeam.evaluation.flux.round_robin.run
spots: [rendered, gaussian]
