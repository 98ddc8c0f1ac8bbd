# The swarm's optimum for the first step, held.
defaults: [mpc, _self_]
_target_: heliobeam.control.controllers.published.mpc.StaticAiming
