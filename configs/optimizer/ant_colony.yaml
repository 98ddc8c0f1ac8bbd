# The ant colony, with the papers' parameters.
_target_: heliobeam.control.optimizers.ant_colony.colony.AntColony
ants: 16384
runs: 50
first_runs: 500  # without an earlier solution
beta: 2.0
tau0: 0.01
rho: 0.15
q0: 0.98
improvement: 0.05  # b of the objective scaler
follow: best  # or pheromone: which path the ants keep to
