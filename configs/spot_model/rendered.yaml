# Renders the mirror as designed, blurred by its mirror error. Twins from a plant file use it.
_target_: heliobeam.twin.spot_models.rendered.RenderedSpots
