# The CNN that gives each pixel of a spot its ray direction.
_target_: heliobeam.stages.projector.build
plant: juelich      # without data=, a quarter of the heliostats are of this plant, with its shadows
batch_size: 12
gradient_clip: 1.0
precision: 32-true  # its corrections are too small for bfloat16
channels: 16        # sizes count only with init=scratch
pixels: 16          # the directions have twice as many a side
hidden: 96          # units that read the spot as a whole
# `batches` of ray-traced planes are made once, and drawn from.
quick: {steps: 80, learning_rate: 3.0e-4, batches: 16, validations: 2}
cpu: {steps: 4600, learning_rate: 6.0e-3, batches: 440, validations: 2, batch_size: 24}
gpu: {steps: 20000, learning_rate: 3.0e-3, batches: 1000, validations: 20, batch_size: 32,
      channels: 32, pixels: 32, hidden: 256}
