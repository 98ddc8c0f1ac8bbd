# Each beam's radius of k standard deviations touches the upper or lower edge.
# null takes the scenario's setting, or else the default in the comment.
k: null  # 2
