# Feed the log of `operate` to a controller again, and report the run.
#
# Writes steps.csv, summary.json and report.html. By default the logged controller, settings and
# twin are taken, and the commands come out the same. Give others to see what they would have done.
#
# Example: heliobeam replay log=outputs/operate out=outputs/replay
defaults:
  - controller: null
  - _self_

log: ???     # the out= of `operate`, or one file of its log/
twin: null   # a twin file; null: the one that the log names
plant: null  # or a plant file or built-in plant
spots: rendered  # with plant=: rendered, or gaussian as in the published aiming studies
out: outputs/replay
