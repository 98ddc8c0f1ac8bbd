# Serve a simulated plant over OPC UA on this computer, to try `operate` on.
#
# Writes link.yaml and emulated.twin for `operate`, and summary.json with the true figures when it
# ends. The scenario's keys are those of `control`; its steps= do not end the run. A fault is switched
# on by writing true to its node, such as ns=2;s=Faults.stuck. It needs the `opcua` extra.
#
# Example: heliobeam emulate scenario=operations speed=5 out=outputs/plant
defaults:
  - scenario: ???
  - _self_

twin: null            # a twin file from `export`; null: one made from the scenario's plant
port: 4840            # on 127.0.0.1; 0 takes a free one
speed: 1.0            # how many times as fast the plant's clock runs
duration_s: null      # by the plant's clock; null: until Ctrl-C or SIGTERM
watchdog_s: null      # defocuses after so long without a heartbeat; null: 3 steps, but 2 s or more
own_controller: null  # steers until the first heartbeat, so that there is something to watch
secure: false         # true: signed and encrypted, with certificates that it makes in out=
seed: 0
out: outputs/plant
