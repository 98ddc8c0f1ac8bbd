# The StyleGAN generator, with a learned vector for each heliostat.
_target_: heliobeam.stages.stylegan.build
case: 3              # where simulated views aim, as in the thesis' cases 1 to 3
measured_share: 0.5  # of each batch, when there is a dataset
gradient_clip: 1.0
vector: 64           # sizes count only with init=scratch
style: 192
channels: 16
# `heliostats` is the number of simulated ones, each with 32 views.
quick: {steps: 150, batch_size: 16, learning_rate: 1.5e-4, heliostats: 48, validations: 2}
cpu: {steps: 7000, batch_size: 32, learning_rate: 2.0e-3, heliostats: 5000, validations: 4}
gpu: {steps: 300000, batch_size: 256, learning_rate: 5.0e-4, heliostats: 40000, validations: 100,
      vector: 128, style: 512, channels: 128}
