# Lightning's TensorBoardLogger. View it with `tensorboard --logdir <out>/tensorboard`.
_target_: lightning.pytorch.loggers.TensorBoardLogger
save_dir: ${out}/tensorboard  # the folder of all stages' logs
name: null                    # null: the stage's name
version: ""                   # no folder for each start, so that a resumed run continues its curves
default_hp_metric: false      # true adds Lightning's placeholder for a metric
