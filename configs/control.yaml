# Run controllers against a simulated plant that differs from their twin.
#
# Writes steps.csv, summary.json and report.html. The keys of a scenario, a controller and an
# optimizer are in configs/scenario/_base.yaml, configs/controller/ and configs/optimizer/;
# --config lists them. For instance: steps=40 sensor.noise=0.02 errors.tracking_mrad=1 plant=FILE.
#
# Example: heliobeam control scenario=small compare=[soc,daps] out=outputs/control
defaults:
  - scenario: ???
  - controller: guarded
  - optimizer: null
  - _self_

compare: []  # more controllers for the same report; their steps go to steps-NAME.csv
twin: null   # a twin file from `export`; null: one made from the scenario's plant and spots
data: null   # a folder from `simulate`, whose true mirrors are then ray traced as the plant
aims: null   # a table of aim points that the chosen controller starts from; null: its own first plan
seed: 0
out: outputs/control
