# The prior over mirror shapes with which the surface model recovers a mirror from few images.
_target_: heliobeam.stages.surface.build
batch_size: 256
precision: 32-true  # it factors matrices
# `heliostats` is the number of simulated mirrors. Up to `measured_heliostats` of a dataset's are
# recovered from their images, and `validation_heliostats` are predicted from two images each.
quick: {steps: 100, learning_rate: 5.0e-3, heliostats: 1000, measured_heliostats: 24,
        validation_heliostats: 12, validations: 2}
cpu: {steps: 600, learning_rate: 3.0e-2, heliostats: 6000, measured_heliostats: 400,
      validation_heliostats: 128, validations: 2}
gpu: {steps: 3000, learning_rate: 3.0e-2, heliostats: 20000, measured_heliostats: 2000,
      validation_heliostats: 200, validations: 6}
