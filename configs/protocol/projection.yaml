# Simulated: single spots, carried from the aperture to the plant's receiver and into a cavity.
_target_: heliobeam.evaluation.flux.projection.run
plant: juelich  # a built-in plant or a plant file
heliostats: 100
rays: {spot: 12000000, receiver: 8000000, cavity: 4000000}  # for each heliostat
depths_m: [0, 1, 2, 3, 5]
cavity: {aperture_diameter_m: 3.0, diameter_m: 3.0, depth_m: 3.0, bins: [18, 32]}
