# guarded on a salt receiver with an infrared camera: a clear morning, and recorded clouds (clouds/).
_target_: heliobeam.evaluation.control.salt.run
cases: null     # a list of clear_morning, plant1-a to plant1-e and melpitz; null: all
minutes: 10.0   # of each case; a recording lasts an hour
start_s: 600.0  # where in each recording the run starts
rounds: 3       # that refine the best constant AFD; 3 find it to 4%, and null leaves that rival out
seed: 0
scenario: {}    # keys of the scenario `salt` to change
