defaults: [twin, _self_]
name: demo
about: >-
  The twin's own plant under an AFD that costs power, with 2% of sensor noise. After a minute, cloud
  shadows drift over the field, and a DNI map shows them 5 s late.
steps: 32
afd_of_peak: 0.2
sensor: {noise: 0.02}
clouds: {cover: [0.3, 0.3], speed_m_s: [5.0, 5.0], size_m: [300.0, 300.0], edge_m: 30.0, onset_s: 60.0}
nowcast: {delay_s: 5.0}
controllers:
  guarded: {grid: {rows: 9, columns: 9, groups: 100}}
