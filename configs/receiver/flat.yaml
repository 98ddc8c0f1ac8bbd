# A flat rectangle. A plant file must give each key that is ???.
_target_: heliobeam.plant.receivers.flat.FlatReceiver
center_m: ???
normal: ???     # towards the field
width_m: ???
height_m: ???
bins: [50, 50]  # rows and columns
