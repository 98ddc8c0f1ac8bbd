# A cylindrical cavity behind a round aperture. A plant file must give each key that is ???.
_target_: heliobeam.plant.receivers.cavity.CavityReceiver
center_m: ???   # of the aperture
normal: ???     # out of the aperture
aperture_diameter_m: ???
diameter_m: ???
depth_m: ???
bins: [20, 32]  # rows over the side and the back wall, and columns around the axis
