# Optimized once, and held.
# null takes the scenario's setting, or else the default in the comment.
penalty: null  # 100
grid: {rows: null, columns: null, groups: null}  # 13, 15, 200
