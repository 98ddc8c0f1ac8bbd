# commercial_cloud.
passages: 20  # for guarded
seeds: 5      # for soc under a small cloud
