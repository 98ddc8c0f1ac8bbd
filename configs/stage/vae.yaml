# The VAE that the Transformer reads and writes spots with.
_target_: heliobeam.stages.vae.build
case: 3              # where simulated views aim, as in the thesis' cases 1 to 3
measured_share: 0.5  # of each batch, when there is a dataset
kl_weight: 2.0e-5
gradient_clip: 1.0
latent: 96           # sizes count only with init=scratch
hidden: 256
# `heliostats` is the number of simulated ones, each with 32 views.
quick: {steps: 200, batch_size: 64, learning_rate: 2.0e-4, heliostats: 192, validations: 4}
cpu: {steps: 4000, batch_size: 96, learning_rate: 1.5e-3, heliostats: 5000, validations: 4}
gpu: {steps: 100000, batch_size: 512, learning_rate: 5.0e-4, heliostats: 40000, validations: 50,
      latent: 128, hidden: 1024}
