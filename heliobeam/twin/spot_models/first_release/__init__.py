"""The spot models of release 0.1.0, for the twins and the weights that were made with it."""
