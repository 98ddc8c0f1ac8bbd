# commercial_cloud.
_target_: heliobeam.evaluation.control.cloud.run
passages: 20  # for guarded
seeds: 5      # for soc under a small cloud
