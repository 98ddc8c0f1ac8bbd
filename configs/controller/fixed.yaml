# Optimized once, and held.
_target_: heliobeam.control.controllers.published.fixed.Fixed
optimizer: ant_colony
penalty: 100.0  # what a kW over the AFD costs, in kW
# The commercial paper's 36 by 13 aim points, of which each group faces 15 columns.
grid: {rows: 13, columns: 15, groups: 200, around: 36, shared: true}
