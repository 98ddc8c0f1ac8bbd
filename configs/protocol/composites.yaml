# The segmenter on ray-traced spots laid over real empty targets (utis/).
seed: 0
