# The segmenter on ray-traced spots laid over real empty targets (utis/).
_target_: heliobeam.evaluation.segmenter.composites.run
seed: 0
