# Priced sweeps over single heliostats, with an upper bound.
_target_: heliobeam.control.optimizers.lagrangian.solver.PricedSweeps
sweeps: 16
warm_sweeps: 4  # from an earlier solution
