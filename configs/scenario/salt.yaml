defaults: [_base, _self_]
name: salt
about: >-
  600 ray-traced heliostats start from standby on a molten-salt receiver, and clouds pass. There is
  no flux sensor and no given AFD: only an infrared camera, flow meters and thermocouples.
plant: salt
steps: 119
sun_deg: [130.0, 50.0]
dni: 950.0
errors: {traced: true, twin_power: true, gain_scatter: 0.02}
sensor: {enabled: false}
clouds: {cover: [0.3, 0.3], size_m: [400.0, 400.0], onset_s: 300.0}
salt:
  full_flow_s: 90.0
  absorptance: 1.02
  emissivity: 0.97
  resistance: 1.03
  heat_capacity: 0.95
  instruments:
    camera_noise_k: 3.0
    emissivity_error: -0.02
    unseen_share: 0.2
    thermocouple_noise_k: 0.5
    flow_noise: 0.005
    flow_error: 0.005
