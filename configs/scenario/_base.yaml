# Every scenario's keys. On the command line `scenario.` may be left out: sensor.noise=0.02.
name: custom
about: ""
plant: null             # a plant file or a built-in plant; twin= replaces it
spots: rendered         # of the twin that is made from that plant; the papers' are gaussian
steps: 20               # after step 0, the plant before any feedback
step_s: 7.5
scored_every_s: 0.5     # how often the true flux is scored; at most 240 times a step
sun_deg: null           # compass azimuth and elevation; by default noon at the equinox
time: null              # a start such as 2025-06-21T06:00-08:00, from which the sun moves
dni: null               # W/m²; by default a clear sky at time=, or else 900
weather: null           # a weather file to replay from time=
max_gap_s: null         # the longest gap in it to bridge; null: 3 hours, or three of its steps
afd_kw_m2: null         # replaces the receiver's AFD
afd_of_peak: null       # caps the AFD at this share of the peak with all aimed at the middle,
                        # but not below 1.6 times the sharpest spot's own peak
setpoint_mw: null
drive_speed_deg_s: 2.0  # how fast a beam can turn, unless the plant file states a beam speed
drives:
  travel: null          # beams cross the receiver at their speed; null: if the plant file states one
  start: standby        # or anywhere, or first_command; for beams that travel
  report_aim_points: false  # the controller is told where the beams are
  report_stuck: false   # and which heliostats do not obey
errors:                 # how the plant differs from the twin
  traced: false         # ray trace mirrors with flaws of their own, in place of the twin's spots
  twin_power: false     # scale the beams to the twin's power at the middle, before the errors below
  mirror_error_mrad: null
  width: 1.0            # factor on every beam's width
  gain: 1.0             # factor on every beam's power
  width_scatter: 0.0    # relative standard deviations between heliostats
  gain_scatter: 0.0
  tracking_mrad: null   # each beam's lasting miss per axis; by default the plant file's
  offset_mrad: [0.0, 0.0]  # a miss to the right and upwards that all beams share
  dead: 0.0             # share of heliostats out of service
sensor:
  enabled: true
  noise: 0.0            # relative, independent in each bin
  bias: 0.0             # relative, the same in all bins
  delay_steps: 0
  age_s: 0.0            # a map's age when it arrives, on top of delay_steps
  blur_bins: 0.0        # the standard deviation of the camera's blur
  patch_noise: 0.0      # relative, in patches that are smooth over patch_bins
  patch_bins: 2.0
  drift_per_h: 0.0      # the change of the bias in an hour
clouds:                 # a range [lowest, highest] is drawn from by the seed
  cover: [0.0, 0.0]     # share of the heliostats in shade
  speed_m_s: [10.0, 10.0]
  heading_deg: [0.0, 360.0]
  size_m: [1000.0, 1000.0]
  transmission: 0.1
  edge_m: 50.0
  lifetime_s: 1200.0
  onset_s: 30.0         # shadows form between this time and twice it
recorded_sky:           # replays a network of light sensors, in place of clouds
  readings: null        # a table with a row for each time and a column for each sensor
  positions: null       # a table of sensor, east_m and north_m
  start_s: 0.0
  diffuse_share: null   # a sensor's reading in full shade; null: the 10th percentile of all
half_shade_steps: null  # [first, last + 1]: the western half of the field is dark
pyrheliometer_m: null   # east and north of one sensor that gives the DNI, in place of a map
nowcast:
  interval_s: 0.0       # between DNI maps; 0 gives one every step
  delay_s: 0.0          # a map's age when it arrives
  position_error_m: 0.0 # standard deviations
  size_error_m: 0.0
  velocity_error: 0.0   # as a share of the speed
  horizon: 0            # steps forecast
faults: []              # timed events, as in {kind: stuck, start_s: 300, width_deg: 30}
salt:                   # for a plant with receiver.salt
  air_c: 25.0
  wind_m_s: 3.0
  absorptance: 1.0      # factors by which the true receiver differs from the plant file's
  emissivity: 1.0
  resistance: 1.0       # of film and wall, to the flow of heat
  heat_capacity: 1.0    # of the tubes with the salt in them
  flow_lag_s: 15.0      # the time constant with which the flow follows the power
  outlet_gain: 0.5      # more flow, as a share, for each share by which the salt is heated too much
  full_flow_s: 0.0      # the pumps hold a clear noon's flow this long from the start; 0: the least flow
  instruments:
    camera: true        # an infrared camera, which gives surface_c
    camera_noise_k: 0.0 # standard deviation, independent in each bin
    emissivity_error: 0.0  # share by which the surface radiates more than the camera is set for
    unseen_share: 0.0   # of the bins
    unseen: scattered   # or sector: neighbouring columns
    thermocouple_noise_k: 0.0
    flow_noise: 0.0     # relative
    flow_error: 0.0     # relative, and lasting
controllers:            # settings by controller name, in place of that controller's defaults
  guarded: {deadline_s: 1.0e+9}  # simulated time waits, so results are the same on any machine
