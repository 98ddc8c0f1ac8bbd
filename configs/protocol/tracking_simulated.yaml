# Simulated: badly aligned mounts of both kinds, calibrated from a few noisy spot positions.
_target_: heliobeam.evaluation.tracking.simulated_mounts.run
plant: juelich
heliostats: 400
nearest_m: 150
records: 12
alignment_error_mrad: 50  # the standard deviation of each of the six errors
centroid_noise_m: 0.03    # along each axis
jump_mrad: 5              # of the zeros of a quarter of the heliostats
