# The share of real empty targets that are flagged as having no spot (utis/).
_target_: heliobeam.evaluation.segmenter.empty_targets.run
