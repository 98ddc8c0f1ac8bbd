# Aim points that match a target flux, learned through the differentiable binning.
# It writes <out>/aims.csv, in which a heliostat that was not trained aims as the nearest one does.
_target_: heliobeam.stages.binning.build
twin: null      # a twin file; null: Gaussian spots on the data's plant
plant: juelich  # the plant without data= or twin
target: null    # a flux map, of which only the shape counts; null: a plateau
tracking_error_mrad: 0.2
learning_rate: 0.02
gradient_clip: 1.0
precision: 32-true
quick: {steps: 100, heliostats: 100, pixels: 32, validations: 5}
cpu: {steps: 600, heliostats: 1000, pixels: 32, validations: 10}
gpu: {steps: 5000, heliostats: 50000, pixels: 64, validations: 25}
