"""The networks of release 0.1.0, which its twins, weights and unfinished runs still use."""
