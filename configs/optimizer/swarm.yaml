# Particle swarm.
_target_: heliobeam.control.optimizers.swarm.Swarm
particles: 24
iterations: 40
first_iterations: 200  # without an earlier solution
cognitive: 2.0
social: 2.0
constriction: 0.73
inertia_max: 1.2
inertia_min: 0.1
