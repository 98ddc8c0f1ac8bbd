defaults: [_base, _self_]
plant: commercial
spots: gaussian
dni: 1000.0
errors: {width_scatter: 0.05, gain_scatter: 0.02, tracking_mrad: 0.2}
controllers:
  guarded: {grid: {rows: 15, columns: 9}}  # its defaults
