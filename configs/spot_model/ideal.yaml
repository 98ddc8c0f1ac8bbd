# Renders a flawless heliostat.
_target_: heliobeam.twin.spot_models.surface.IdealSpots
