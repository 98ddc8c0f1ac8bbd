# Lightning's CSVLogger. It writes <out>/csv/<stage>/version_N/metrics.csv, and N rises at each start.
_target_: lightning.pytorch.loggers.CSVLogger
save_dir: ${out}/csv  # the folder of all stages' logs
name: null            # null: the stage's name
