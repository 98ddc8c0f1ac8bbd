# The swarm alone: no slew limit, no forecast, no feedback.
# null takes the scenario's setting, or else the default in the comment.
groups: null  # 500
