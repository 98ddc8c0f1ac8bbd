# A segment of a cylinder that bulges towards the field. A plant file must give each key that is ???.
_target_: heliobeam.plant.receivers.cylinder.CurvedReceiver
center_m: ???     # the mean of its four corners
normal: ???       # towards the field
radius_m: ???
opening_deg: ???  # up to 180
height_m: ???
bins: [50, 50]    # rows and columns
