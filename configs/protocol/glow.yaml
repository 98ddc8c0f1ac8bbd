# Simulated: empty targets under a broad glow or vignetting, and spots on top of such light.
_target_: heliobeam.evaluation.segmenter.glow.run
empty_images: 100   # of each of five kinds of glow
spot_images: 20     # of each size of spot, in even light and again under a glow
highest_ratio: 3.0  # of a glow's peak over its corners
spot_sigmas: [0.05, 0.1, 0.15, 0.18]  # standard deviations, as shares of the target's width
