# commercial_wide and commercial_narrow.
seeds: 5
published: true  # run soc and daps
guarded: true
