# Lightning's WandbLogger, with one run for each stage in <out>/wandb.
_target_: lightning.pytorch.loggers.WandbLogger
save_dir: ${out}  # wandb makes its own folder in this one
name: null        # null: the stage's name
project: null     # null: WANDB_PROJECT of the environment, or else heliobeam
offline: null     # false uploads; null: offline, unless the environment has WANDB_MODE=online
