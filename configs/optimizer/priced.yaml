# Priced sweeps over single heliostats, with an upper bound.
sweeps: 16
warm_sweeps: 4  # from an earlier solution
