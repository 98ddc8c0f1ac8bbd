defaults: [_commercial, _self_]
name: commercial_narrow
about: 6,482 heliostats whose mirror error is 1.5 mrad, where the twin has 2.0.
errors: {mirror_error_mrad: 1.5}
