# A round Gaussian, with a width that is fitted to each heliostat's spots.
_target_: heliobeam.twin.spot_models.gaussian.GaussianSpots
