# Train one stage, or all of them in order.
#
# Each stage writes <out>/<stage>.safetensors, which `export checkpoints=<out>` takes. The same
# command again skips the stages that are done, and resumes one that was stopped.
# `python -m heliobeam.train` is the same command.
#
# Example: heliobeam train stage=all data=outputs/dataset out=outputs/train
defaults:
  - stage: all
  - logger: csv
  - _self_

preset: quick       # quick: minutes on two cores; cpu: an hour; gpu: larger models
data: null          # a prepared dataset or a folder of photographs; null: simulated data alone
out: outputs/train
init: null          # shipped, scratch, or a folder of weights; null: shipped (scratch for gpu)
seed: 0
steps: null         # training steps, in place of the preset's
settings: {}        # keys of configs/stage/*.yaml: settings.KEY=... or settings.STAGE.KEY=...
overwrite: false    # start a stage anew although it is done or was stopped
num_workers: null   # DataLoader workers of each process; null: 0 on a CPU, up to 8 for a GPU
trainer:            # for Lightning's Trainer; +trainer.KEY=... adds another of its arguments
  accelerator: auto # a GPU where there is one
  devices: 1        # more than 1 trains with DDP
  num_nodes: 1
  strategy: auto
  precision: null   # null: the stage's own on a GPU, float32 on a CPU
