# An exact integer program, for small fields and grids.
_target_: heliobeam.control.optimizers.highs.Highs
time_limit_s: 30.0
gap: 1.0e-4
