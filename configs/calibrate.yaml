# Learn where each beam really goes, from the positions of its spots.
#
# Writes the tracking file, and beside it a report for the maintenance crew (<out>.html) and the
# tables <out>.heliostats.csv, <out>.jumps.csv and <out>.records.csv. Each record needs its motor
# positions or its aim point. Photographs without a stated spot are prepared into <out>.dataset.
#
# Example: heliobeam calibrate data=outputs/campaign out=outputs/field.tracking
data: ???          # a PAINT folder, a prepared dataset, or a folder with plant.yaml and records.csv
out: outputs/field.tracking
centroids: stated  # stated: the source's spot positions, if it has any; own: found in the images
time: null         # the day for which errors are stated and photographs planned; null: the last record's
checkpoints: null  # the out= folder of `train`; null: the shipped segmenter
