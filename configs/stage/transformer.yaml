# The Transformer, which reads a mirror from its spots. It needs the result of stage=vae.
_target_: heliobeam.stages.transformer.build
case: 3              # where simulated views aim, as in the thesis' cases 1 to 3
measured_share: 0.5  # of each batch, when there is a dataset
queries: 4           # spots to predict for each heliostat of a batch
gradient_clip: 1.0
width: 128           # sizes count only with init=scratch
heads: 4
encoder_layers: 1    # in each round
rounds: 5            # how often the encoder draws the mirror's spots and corrects it
decoder_layers: 2
# `heliostats` is the number of simulated ones, each with 32 views.
quick: {steps: 100, batch_size: 16, learning_rate: 1.5e-4, heliostats: 400, validations: 4}
cpu: {steps: 6000, batch_size: 16, learning_rate: 3.0e-3, heliostats: 8000, validations: 8}
gpu: {steps: 60000, batch_size: 128, learning_rate: 1.0e-3, heliostats: 100000, validations: 60,
      width: 256, heads: 8, encoder_layers: 3, decoder_layers: 4}
