# Generates spots from a vector that is fitted to each heliostat.
# Its settings come with its weights, from configs/stage/stylegan.yaml.
_target_: heliobeam.twin.spot_models.stylegan.StyleGanSpots
