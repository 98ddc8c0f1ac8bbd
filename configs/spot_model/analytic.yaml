# The Gaussian that follows from the sun's shape, the mirror error and astigmatism.
_target_: heliobeam.twin.spot_models.gaussian.AnalyticSpots
