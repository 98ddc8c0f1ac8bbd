# Simulated: the power of a closed loop on misaligned mounts, before and after their calibration.
_target_: heliobeam.evaluation.tracking.power_gain.run
plant: juelich
heliostats: 300
records: 12
alignment_error_mrad: 0.75  # of each of the six errors; the beams then miss by about 2 mrad
centroid_noise_m: 0.03
afd_of_peak: [0.7, 0.4]
steps: 30
