# The surface model's spots, blended with the Transformer's. The most accurate.
_target_: heliobeam.twin.spot_models.joined.JoinedSpots
share: 0.2  # the Transformer's part of each spot
