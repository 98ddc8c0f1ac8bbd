# Score the models on one of the benchmark protocols.
#
# Writes summary.json and report.html. A protocol's own keys are in configs/protocol/NAME.yaml;
# `heliobeam evaluate protocol=NAME --config` lists them.
#
# Example: heliobeam evaluate protocol=projection out=outputs/projection
defaults:
  - protocol: ???
  - _self_

data: null         # the folder that holds paint/ and utis/; null: HELIOBEAM_TEST_DATA
checkpoints: null  # the out= folder of `train`; null: the shipped weights
seed: null         # null: the protocol's own
out: outputs/evaluate/${choices.protocol}
