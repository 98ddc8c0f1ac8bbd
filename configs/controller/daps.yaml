# Starts as fixed does, and defocuses heliostats at measured hot spots.
defaults: [fixed, _self_]
_target_: heliobeam.control.controllers.published.fixed.Daps
