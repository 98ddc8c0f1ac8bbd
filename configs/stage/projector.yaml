# The CNN that gives each pixel of a spot its ray direction.
_target_: heliobeam.stages.projector.build
batch_size: 12
gradient_clip: 1.0
channels: 16  # sizes count only with init=scratch
pixels: 16
# `batches` of ray-traced planes are made once, and drawn from.
quick: {steps: 80, learning_rate: 3.0e-4, batches: 16, validations: 2}
cpu: {steps: 1800, learning_rate: 4.0e-3, batches: 200, validations: 5}
gpu: {steps: 50000, learning_rate: 2.0e-3, batches: 2000, validations: 25, batch_size: 32,
      channels: 32, pixels: 32}
