# The swarm alone, which is the MPC paper's strategy 1: no slew limit, no forecast, no feedback.
defaults: [mpc, _self_]
max_turn_deg: null
feedback: 0.0
