# Model predictive tracking of a power set point, by particle swarm.
# null takes the scenario's setting, or else the default in the comment.
horizon: null       # 1 step
max_turn_deg: null  # 0.157
feedback: null      # 1: the weight of the last prediction's error
groups: null        # 500
