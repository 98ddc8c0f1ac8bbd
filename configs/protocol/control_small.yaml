# The small paper's table 2, and guarded on the same case.
seeds: 5
