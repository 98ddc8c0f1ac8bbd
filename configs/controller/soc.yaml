# Static Optimal Control.
# null takes the scenario's setting, or else the default in the comment.
form: null           # weighted_limit; or weighted_flux
gain: null           # 0.5: the integrator's Ki
penalty: null        # 100
dead_band: null      # 0.05
scale: null          # 2, in the exponential error
weight_limits: null  # [0.5, 1.2]: the anti-windup limits
headroom: null       # 0.05: how far a weight may rise above what the optimizer uses
feed_forward: null   # false; true gives the optimizer the DNI forecast
grid: {rows: null, columns: null, groups: null}  # 13, 15, 200
