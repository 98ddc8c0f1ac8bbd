# Open-loop control of the demo's field from a learned, a Gaussian and an ideal twin.
_target_: heliobeam.evaluation.control.twins.run
heliostats: 80
images_per_heliostat: 12
afd_of_peak: [0.5, 0.15]  # the demo's AFD, and one for which the field is too large
