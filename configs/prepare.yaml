# Make the dataset of centered spots that `train` and `export` take.
#
# Each record's best image is rectified, segmented, flagged and centered. records.csv has a row
# for each record: kept, or why not. set-aside.png shows those that were not kept. The same
# command after new photographs have arrived examines only those.
#
# Example: heliobeam prepare data=paint out=outputs/dataset
data: ???             # a PAINT folder, or a folder with plant.yaml and records.csv
out: outputs/dataset
source: auto          # auto: cropped, else raw, else PAINT's flux; or only cropped, raw or flux
references: null      # marked photographs for raw images; null: references.yaml in data=, if any
checkpoints: null     # the out= folder of `train`; null: the shipped segmenter
outliers: neighbours  # the first model that finds outliers: transformer, neighbours or none
per_target: 25        # images of a heliostat on a target that training sees; `export` uses all
min_images: 1         # leave out heliostats with fewer usable images
