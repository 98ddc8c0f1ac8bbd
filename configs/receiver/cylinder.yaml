# An upright cylinder, lit from outside. A plant file must give each key that is ???.
_target_: heliobeam.plant.receivers.cylinder.CylinderReceiver
center_m: ???
diameter_m: ???
height_m: ???
bins: [50, 50]  # rows and columns
