# The Transformer generator. It needs the result of stage=vae, which it trains along.
_target_: heliobeam.stages.transformer.build
case: 3              # where simulated views aim, as in the thesis' cases 1 to 3
measured_share: 0.5  # of each batch, when there is a dataset
queries: 8           # spots to predict for each heliostat of a batch
gradient_clip: 1.0
width: 96            # sizes count only with init=scratch
heads: 4
encoder_layers: 2
decoder_layers: 3
# `heliostats` is the number of simulated ones, each with 32 views.
quick: {steps: 200, batch_size: 16, learning_rate: 1.5e-4, heliostats: 192, validations: 4}
cpu: {steps: 12000, batch_size: 20, learning_rate: 1.2e-3, heliostats: 10000, validations: 8}
gpu: {steps: 300000, batch_size: 128, learning_rate: 3.0e-4, heliostats: 40000, validations: 100,
      width: 256, heads: 8, encoder_layers: 6, decoder_layers: 6}
