# Learn a twin of the field from its photographs.
#
# Writes the twin file, and beside it a report (<out>.html) and each heliostat's image count and
# expected error (<out>.heliostats.csv). Photographs are first prepared into <out>.dataset.
#
# Example: heliobeam export data=outputs/campaign out=outputs/field.twin
data: ???                  # a prepared dataset, a PAINT folder, or a folder with records.csv
out: outputs/field.twin
generator: null            # a spot model of configs/spot_model/, such as transformer, gaussian or
                           # deflectometry; null: joined, the most accurate
projector: cnn             # cnn, linear, angled or parallel
checkpoints: null          # the out= folder of `train`; null: the shipped weights
layout: null               # a table of the whole field: adds the heliostats that data= lacks, so
                           # that they cast their shadows and send their light
afd_kw_m2: null            # a number or a map; null: the plant's own (1000 for PAINT)
reflectivity: null         # null: the plant's own (0.9 for PAINT)
tracking: auto             # a file from `calibrate`, or none; auto: learned, if the records allow
tracking_error_mrad: null  # one for all beams, in place of tracking=auto; null: the plant's own
logger: csv                # wandb also logs the twin as an artifact
seed: 0
