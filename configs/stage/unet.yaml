# The segmenter: a UNet3+ that learns from ray-traced spots laid over empty targets.
_target_: heliobeam.stages.unet.build
empty_targets: null  # a folder of rectified photographs without a spot; null: made-up targets only
spots: null          # a folder of flux images, used beside the spots that are traced here
first_files: null    # use only so many files of each folder, in the order of their names
loss: spot           # spot: the spot error; thesis: squared errors of flux and background
learning_rate: 0.003 # from scratch; a tenth of it is used on top of earlier weights
gradient_clip: 1.0
precision: null      # the fit of the background needs float32
glow_share: 0.1      # of the varied scenes, which lie under a broad glow or vignetting
encoder: null        # with init=scratch, any model of timm, such as resnet18; null: a narrow resnet10t
pretrained: false    # true downloads the encoder's weights, and keeps timm's own widths
model: {}            # arguments of UNet3Plus, with init=scratch

# traced: spots to ray trace; variety: made-up targets, and spots of near heliostats
quick: {steps: 40, validations: 2, batch_size: 8, traced: 32, variety: 32, validation_scenes: 48}
cpu: {steps: 8000, validations: 10, batch_size: 8, traced: 160, variety: 500, validation_scenes: 256}
gpu:
  # As many scenes as the shipped weights saw. Nearly three times as many did worse on real images.
  steps: 8000
  validations: 10
  batch_size: 8
  traced: 4000
  variety: 4000
  validation_scenes: 1024
  model: {channels: [32, 48, 64, 96, 128], decoder: [32, 48, 64, 96], skips: [16, 16, 16, 24],
          pixels: 256}
