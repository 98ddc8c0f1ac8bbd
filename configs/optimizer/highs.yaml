# An exact integer program, for small fields and grids.
time_limit_s: 30.0
gap: 1.0e-4
