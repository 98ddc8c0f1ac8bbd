defaults: [_base, _self_]
name: operations
about: >-
  600 ray-traced heliostats around a cylinder start from standby, with beams that turn at 0.5°/s and
  a camera with 2% of noise.
plant: surround
steps: 79
sun_deg: [180.0, 55.0]
dni: 950.0
errors: {traced: true, twin_power: true, gain_scatter: 0.02}
sensor: {noise: 0.02}
