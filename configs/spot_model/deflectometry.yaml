# Renders the slopes that were measured, in <heliostat>/Deflectometry/*.h5.
_target_: heliobeam.twin.spot_models.surface.DeflectometrySpots
