# Static Optimal Control. It starts as fixed does.
defaults: [fixed, _self_]
_target_: heliobeam.control.controllers.published.soc.StaticOptimalControl
form: weighted_limit       # or weighted_flux
gain: 0.5                  # the integrator's Ki
dead_band: 0.05
scale: 2.0                 # in the exponential error
weight_limits: [0.5, 1.2]  # the anti-windup limits
headroom: 0.05             # how far a weight may rise above what the optimizer uses
feed_forward: false        # true gives the optimizer the DNI forecast
