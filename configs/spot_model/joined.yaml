# The Transformer's mirror, refined by the surface model's fit. The most accurate.
_target_: heliobeam.twin.spot_models.joined.JoinedSpots
share: 0.8  # how much of the Transformer's correction is added to the fitted mirror's spot
fit:        # where the fit differs from the surface model's own
  steps: 36             # few, since it starts at the Transformer's mirror
  rate: 0.45            # and longer ones
  trust: 40.0           # the weight of an image against the prior
  half_trust_images: 9  # with this many images, each has half of that weight
  daily_mrad: 0.1       # how much a mirror is expected to bend from one image to the next
