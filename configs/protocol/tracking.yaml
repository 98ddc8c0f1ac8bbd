# Real: each heliostat's last quarter of records, predicted from its earlier ones.
_target_: heliobeam.evaluation.tracking.real_records.run
fewest_records: 30
record_counts: [10, 5]  # also from so many of the earlier records, spread evenly
tuning: false           # true drops the last quarter first, to choose settings without seeing it
