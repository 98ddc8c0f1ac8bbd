# Run the whole chain on a simulated plant, and write one report.
#
# It runs simulate, prepare, calibrate, train (every stage, from the shipped weights) and export,
# and then controls the true, ray-traced field from the twin.
#
# Example: heliobeam demo out=outputs/demo
out: outputs/demo
plant: juelich            # a plant file, or a built-in plant
heliostats: 80            # how many of the plant's, spread over the field
images_per_heliostat: 12
generator: null           # as for `export`; null: the most accurate
controllers: [guarded, soc]
steps: null               # training steps of each stage; null: those of preset=quick
settings: {}              # as for `train`
seed: 0
