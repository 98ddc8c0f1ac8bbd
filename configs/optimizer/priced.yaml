# Priced sweeps over single heliostats, with an upper bound.
sweeps: 24
warm_sweeps: 6  # from an earlier solution
