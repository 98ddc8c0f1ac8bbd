# Model predictive tracking of a power set point, by particle swarm.
_target_: heliobeam.control.controllers.published.mpc.Mpc
optimizer: swarm
horizon: 1           # steps
max_turn_deg: 0.157  # in one step
feedback: 1.0        # the weight of the last prediction's error
groups: 500
