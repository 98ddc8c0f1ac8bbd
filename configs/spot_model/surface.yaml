# Recovers each mirror's slopes from its spots, and renders them.
# Its settings come with its weights, from configs/stage/surface.yaml.
_target_: heliobeam.twin.spot_models.surface.SurfaceSpots
