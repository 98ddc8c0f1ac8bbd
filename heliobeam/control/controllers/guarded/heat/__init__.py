"""What `guarded` adds for a salt receiver: the flux and the AFD, from the plant's instruments."""
