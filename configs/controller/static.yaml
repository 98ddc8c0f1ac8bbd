# The swarm's optimum for the first step, held.
# null takes the scenario's setting, or else the default in the comment.
groups: null  # 500
