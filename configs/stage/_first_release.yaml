# The stages' settings in release 0.1.0. A run's files are named after its settings, so these are
# needed to find a run of that release, and to finish it as it began. They must never change.
unet:
  empty_targets: null
  spots: null
  first_files: null
  loss: spot
  learning_rate: 0.003
  gradient_clip: 1.0
  precision: null
  model: {}
  quick: {steps: 40, validations: 2, batch_size: 8, traced: 32, variety: 32, validation_scenes: 48}
  cpu: {steps: 8000, validations: 10, batch_size: 8, traced: 160, variety: 500, validation_scenes: 256}
  gpu:
    steps: 100000
    validations: 50
    batch_size: 32
    traced: 4000
    variety: 4000
    validation_scenes: 1024
    model: {channels: [32, 48, 64, 96, 128], decoder: [32, 48, 64, 96], skips: [16, 16, 16, 24]}
vae:
  case: 3
  measured_share: 0.5
  kl_weight: 2.0e-5
  gradient_clip: 1.0
  latent: 96
  hidden: 256
  quick: {steps: 200, batch_size: 64, learning_rate: 2.0e-4, heliostats: 192, validations: 4}
  cpu: {steps: 4000, batch_size: 96, learning_rate: 1.5e-3, heliostats: 5000, validations: 4}
  gpu: {steps: 100000, batch_size: 512, learning_rate: 5.0e-4, heliostats: 40000, validations: 50,
        latent: 128, hidden: 1024}
transformer:
  case: 3
  measured_share: 0.5
  queries: 8
  gradient_clip: 1.0
  width: 96
  heads: 4
  encoder_layers: 2
  decoder_layers: 3
  quick: {steps: 200, batch_size: 16, learning_rate: 1.5e-4, heliostats: 192, validations: 4}
  cpu: {steps: 12000, batch_size: 20, learning_rate: 1.2e-3, heliostats: 10000, validations: 8}
  gpu: {steps: 300000, batch_size: 128, learning_rate: 3.0e-4, heliostats: 40000, validations: 100,
        width: 256, heads: 8, encoder_layers: 6, decoder_layers: 6}
stylegan:
  case: 3
  measured_share: 0.5
  gradient_clip: 1.0
  vector: 64
  style: 192
  channels: 16
  quick: {steps: 150, batch_size: 16, learning_rate: 1.5e-4, heliostats: 48, validations: 2}
  cpu: {steps: 7000, batch_size: 32, learning_rate: 2.0e-3, heliostats: 5000, validations: 4}
  gpu: {steps: 300000, batch_size: 256, learning_rate: 5.0e-4, heliostats: 40000, validations: 100,
        vector: 128, style: 512, channels: 128}
surface:
  batch_size: 256
  precision: 32-true
  quick: {steps: 100, learning_rate: 5.0e-3, heliostats: 1000, measured_heliostats: 24,
          validation_heliostats: 12, validations: 2}
  cpu: {steps: 600, learning_rate: 3.0e-2, heliostats: 6000, measured_heliostats: 400,
        validation_heliostats: 128, validations: 2}
  gpu: {steps: 3000, learning_rate: 3.0e-2, heliostats: 20000, measured_heliostats: 2000,
        validation_heliostats: 200, validations: 6}
projector:
  batch_size: 12
  gradient_clip: 1.0
  channels: 16
  pixels: 16
  quick: {steps: 80, learning_rate: 3.0e-4, batches: 16, validations: 2}
  cpu: {steps: 1800, learning_rate: 4.0e-3, batches: 200, validations: 5}
  gpu: {steps: 50000, learning_rate: 2.0e-3, batches: 2000, validations: 25, batch_size: 32,
        channels: 32}
binning:
  twin: null
  plant: juelich
  target: null
  tracking_error_mrad: 0.2
  learning_rate: 0.02
  gradient_clip: 1.0
  precision: 32-true
  quick: {steps: 100, heliostats: 100, pixels: 32, validations: 5}
  cpu: {steps: 600, heliostats: 1000, pixels: 32, validations: 10}
  gpu: {steps: 5000, heliostats: 50000, pixels: 64, validations: 25}
