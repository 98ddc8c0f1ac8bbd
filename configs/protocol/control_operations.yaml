# The guarded controller on ordinary bad days. Runs that are already in out= are not made again.
# Tune with seed=1000 or more, which has other mirrors too, and keep the seeds below it for scoring.
_target_: heliobeam.evaluation.control.operations.protocol.run
parts: [undisturbed, foreseeable, surprise, routine, recorded, random]
cases: []         # only these named cases, in place of the parts
seeds: 5          # for each named case; a recorded hour has one
random_runs: 300
instant: false    # true: the same cases on a plant whose beams take no time
controller: null  # settings in place of guarded's defaults, as in controller={sigmas:2.5}
