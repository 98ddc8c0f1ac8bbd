# Predicts a spot from a heliostat's images in one pass.
# Its settings come with its weights, from configs/stage/transformer.yaml.
_target_: heliobeam.twin.spot_models.transformer.TransformerSpots
