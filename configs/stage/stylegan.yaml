# The StyleGAN generator, with a learned vector for each heliostat.
_target_: heliobeam.stages.stylegan.build
case: 3              # where simulated views aim, as in the thesis' cases 1 to 3
measured_share: 0.5  # of each batch, when there is a dataset
gradient_clip: 1.0
vector: 96           # sizes count only with init=scratch
style: 128
mapping_layers: 3
channels: 96         # of the synthesis network at 4 × 4; they fall to 3/32 of that at 32 × 32
# `heliostats` is the number of simulated ones, each with 32 views.
quick: {steps: 150, batch_size: 16, learning_rate: 1.5e-4, heliostats: 24, validations: 2}
cpu: {steps: 5500, batch_size: 24, learning_rate: 3.0e-3, heliostats: 2400, validations: 2}
gpu: {steps: 100000, batch_size: 128, learning_rate: 1.0e-3, heliostats: 20000, validations: 50,
      vector: 128, style: 384, mapping_layers: 4, channels: 512}
