# The most power that is safe: a supervisor, an estimator and a planner.
# Every threshold of the controller stands here. A share is relative to 1, and "sigmas" are
# standard deviations. docs/methods/guarded.md explains the method.
_target_: heliobeam.control.controllers.guarded.controller.Guarded
optimizer: priced
grid: {rows: 15, columns: 9, groups: 384}

# The margin
sigmas: 3.0               # kept free under the AFD when aim points are chosen
hold_share: 0.75          # of that margin, before beams must move; the rest absorbs jitter and travel
heavy_tails: 1.35         # factor on the variance of single beams' errors: a few mirrors err far more than most
spare_share: 0.003        # of the AFD that is left free besides, so that noise does not make beams move
shared_error: 0.15        # error common to all beams without a flux map, per unit of spot error
least_shared_error: 0.01  # however good the twin: soiling and the DNI sensor remain
max_dimming: 0.01         # the most that dim maps may lower the field's gain; a dim camera looks the same
blind_after_s: 60.0       # without a map for this long, nothing would catch a surprise: open-loop margin

# The supervisor
overflux_sigmas: 4.0          # of the camera's noise over the AFD; by chance in 1 of 30,000 readings
shed_factors: [1.5, 10.0, 1000.0]  # flux shed per unit of overflux, on the 1st, 2nd and 3rd map in a row
overflux_memory_s: 120.0      # overflux that returns within this time is held off twice as long
wary_s: [60.0, 600.0]         # after one map with overflux, and after two: no beam is counted on to obey
wary_sigmas: 2.5              # take the place of overflux_sigmas then, since more overflux is likely
longest_hold_s: 300.0         # and at most this long, so that nothing can lock the controller
disagreeing_maps: 3           # in a row under a clear sky, before all that was learned is dropped
refusal_warning_s: 240.0      # of refused or dim maps before the alarm; most clouds pass sooner

# The camera
sensor_noise: null        # share, independent in each bin; null: estimated from successive maps
first_noise: 0.02         # share assumed until there are two maps; usual for a flux camera
least_noise: 0.003        # share; below it, the twin's own rounding would count as news
most_noise: 0.05          # share; more would blind the supervisor, and is likelier a cloud
noise_floor: 0.005        # share of the peak flux: the noise of a dark bin
noise_maps: 7             # the noise is the median over this many pairs of maps
camera_blur_bins: 1.0     # standard deviation of the blur that the camera may have; its amount is learned
spike_share: 0.1          # of a bin's flux, beyond noise, before it is tested for being too sharp
most_light: 1.6           # times what the whole field delivers; a brighter map has the wrong unit
max_map_age_s: 120.0      # commands are remembered this long, to match late maps with

# The estimator: what it expects before any map, as standard deviations
width_error: 0.5          # of the logarithm of all beams' variance, which is 25% in width
width_tilt_error: 0.15    # the same, between near and far heliostats
offset_error_mrad: 1.0    # of a miss that all beams share, as from wind or a survey
zone_error: 0.015         # share, of the power of one zone of the field, as from soiling
blur_error: 0.5           # of the amount of camera blur, from 0 to 1
least_blur: 0.25          # a smaller amount is more likely the twin's error than the camera's
halo_share: 0.04          # of a beam, at most, that is lost around a core narrower than the twin's
bound_sigmas: 5.0         # a fit further out than this is no physical correction
zones: 24                 # parts of the field that may differ in light
patches: 400              # finer maps are averaged to this many patches, which bounds the work
# How it learns
fit_misfit: 1.6           # mean squared misfit in sigmas, above which a fit does not explain its map
most_zone_gain: 0.12      # share; a zone that seems brighter or dimmer than this is something else
outlier_sigmas: 4.5       # a patch further from the others' fit is left out
outlier_share: 0.05       # of the patches; with more outliers the fit does not explain the map
change_odds: 5.0          # natural logarithm of the odds at which a sudden change is believed
change_error: 0.05        # share by which a zone's light may change suddenly: washing, or a thin cloud
refit_change: 0.04        # of a beam's log variance, or its miss over its sigma, before it is redrawn
first_scatter: 2.0        # factor on the variance of the twin's errors, while maps come but none has taught
least_light: 0.82         # share of the clear sky's; darker maps under a still sky teach nothing
least_passing_light: 0.5  # the same under passing clouds, whose shade counts as noise
restless_s: 45.0          # after a change of the light, in which clouds are taken to be passing
passing_depth: 1.0        # variance of a zone's light, per share of the field's that passing clouds take
edge_variance: 0.02       # at most, of a heliostat's light within its zone: a cloud's edge is narrow
local_shade_error: 0.5    # share of the light that a patch lacks under passing clouds, by which it is doubted
light_tolerance: 0.01     # share by which the twin's power may be high before a cloud is suspected
steady_light: 0.006       # share by which a map's total light varies by noise alone
thin_cloud_depth: 0.15    # share of the light that an unseen cloud is taken to remove where it lies
excess_sigmas: 4.5        # of noise, above which light that the fit lacks is added at once
stray_share: 0.05         # of the AFD; with more unexplained light, no beam is counted on to leave
stayed_share: 0.2         # of the AFD; more unexplained light comes from beams that do not obey,
stayed_of_twin: 1.0       # if it is also this many times the twin's flux there. Nothing is learned while it lasts
memory_s: 172800.0        # time in which the mirrors' own errors lose their meaning under one sun
memory_deg: 30.0          # the same for the sun's travel, which changes each spot
gain_withdrawal_s: 300.0  # a rise in gain that ends within this time was the camera's, and is undone

# The sky
clear_dni_w_m2: null      # the DNI between clouds; null: from the readings and the clear-sky model
dni_tolerance: 0.015      # share by which a pyrheliometer's readings scatter
dni_glitch: 0.1           # share above both the clear-sky model and all readings: needs confirming
glitch_s: 60.0            # a sky above the model's that lasts less, unseen by the maps, is forgotten
calm_change: 0.03         # share by which the light may change in a minute under a calm sky
still_change: 0.01        # and under one so still that it must be clear; thin clouds flicker more
clearest_model: 1.04      # times the model: planned for until the sky has been clear, as in a dry winter
cloud_headroom: 0.025     # share above the brightest reading until then, which may be under thin cloud
clear_share: 0.85         # of the clear-sky model; a calm DNI above it is soon taken for clear
haziest_share: 0.55       # of the model; a darker sky is cloud however long it lasts
first_calm_s: 30.0        # of stillness from the start, before the DNI is taken for the clear sky's
calm_s: 120.0             # the same once clouds have been seen
haze_s: 900.0             # of calm before the clear DNI is lowered: longer than a cloud is even
max_cloud_speed_m_s: 20.0 # in any direction, when no cloud velocity is reported
cloud_edge_error_m: 60.0  # the least error assumed in a reported cloud edge
cloud_memory_s: 600.0     # time in which a wrong nowcast, or a restless sky, is forgotten
power_tolerance: 0.015    # share by which the measured power may be wrong under a steady sky

# The drives
max_turn_deg: null            # in one step; null: only the plant's beam speed limits it
speed_reserve: 0.1            # share of a step left for drives that start late or run slow
position_tolerance_mrad: 1.0  # a reported beam this near its command has arrived
stuck_after_steps: 1          # of not moving when told to, by its drives' report; null: never
parking_s: 15.0               # at the start, for beams that report no position to reach standby
route_spacing: 0.75           # beam sigmas between the points at which a route is checked
crossing_error: 0.6           # share by which a beam that crosses a bin may be brighter there than its twin
wave_share: 0.3               # of the receiver that is filled at a time, from the far side
wave_from_share: 0.03         # of the beams; while more are waiting, they come on in such waves
route_budget: 20000000        # bins of flux computed for one step's routes, which bounds its time

# The planner
min_gain: 0.0005          # share of a heliostat's power that a move must gain
turn_cost: 0.005          # and more for each degree
defocus_cost: 0.01        # and more for defocusing, so that it comes last
worth_a_search: 0.0015    # share of the field's power that justifies moving many heliostats
searches: 5               # of many beams that gain less than the next, before only a few are moved
worth_a_restart: 0.006    # share by which the bound must then rise for many to move again
wide_gap: 0.05            # share below the bound, from which defocused beams are brought back at any time
straggler_share: 0.03     # of the beams, that may still be on their way when many move again
worth_a_step: 0.0001      # share of the field's power that justifies moving a few
steady_gain: 0.02         # share of a heliostat's power that each of a few must gain, beyond min_gain
steady_movers: 0.015      # share of the heliostats that count as a few
rest_steps: 15            # the longest pause between searches that find nothing
trim_sigmas: 0.4          # of a beam, that it may turn in a step between the candidates; 0: it keeps to them
trim_stiffness: 0.5       # share of a beam's power that a turn of one sigma costs, twice: keeps turns linear
few_stiffness_share: 0.2  # of that, when only a few beams turn
trim_budget: 400000       # bins of flux for each slope that one step's turns need, which bounds its time
setpoint_tolerance: 0.005 # share of the set point within which beams stay as they are
deadline_s: null          # for one step's search; null: step_s, and none at the first step
table_refresh_deg: 2.0    # of the sun; tables only guide the search, so they may lag the beams
table_change: 0.1         # the same for the fit, in the unit of refit_change
table_delay_steps: 3      # after which work in the background takes over, on any machine

# A salt receiver's heat: how far the plant may differ from its file, as standard deviations
emissivity_error: 0.03        # share by which the tubes radiate more than the infrared camera is set for
resistance_error: 0.04        # share, of the thermal resistance of film and wall
path_gain_error: 0.05         # share, of a flow path's power against the twin or a flux sensor
outlet_error_k: 2.0           # of a modelled outlet against its thermocouple, under steady light
infrared_noise_k: 3.0         # of each bin of an image, which is smoothed until that is first_noise of its flux
infrared_spike_kw_m2: 250.0   # a bin this far from its neighbours, some 50 K, neither heats the model nor is smoothed
unsettled_flux: 0.08          # share of the peak; a bin that beams have just left by more is still cooling
infrared_noise_floor: 0.015   # replaces noise_floor: a kelvin is 1% of the peak flux, in a dark bin too
# The check by the salt's outlet
calibration_memory_s: 7200.0  # time in which what it has shown is doubted again; windows get dirty
unrest_s: 30.0                # time for which a change of power blurs it, about the salt's way through
camera_alarm_sigmas: 3.5      # of the errors above, beyond which the camera raises an alarm
calibration_bound_sigmas: 10.0  # and beyond which nothing is corrected
agreeing_outlet_k: 8.0        # within this of the model, the outlet agrees: 3% of the salt's rise
confirming_s: 240.0           # of agreement under a clear sky, before a dim field is believed
confirmed_dimming: 0.1        # the most that this may lower the gain; more is likelier a thin cloud
coldest_image_k: 100.0        # an image whose median is this far below the salt is implausible
hottest_image_k: 220.0        # and this far above it: more than tubes bear, less than kelvin adds
# The AFD until the next command
resistance_sigmas: 0.5        # of what is still unknown of the resistance, taken off the AFD itself
afd_error: 0.025              # share, for the rest of that and the flow meter; it joins the flux's error in the margin
salt_error_k: 3.0             # by which the salt may differ from the model's; near the outlet, 1 K is 1% of the stress limit
flow_lag_s: 10.0              # the shortest time constant with which the pumps may cut the flow
sudden_shade: 0.08            # share of the power that a cloud may take unannounced, cutting the flow
ramp_overshoot_k: 30.0        # that a rising power would add to the outlet, if the pumps did not follow
ramp_memory_s: 60.0           # without reaching that power, before the planner seeks the most again
ramp_wave_from_share: 0.2     # replaces wave_from_share: the ramp adds few beams at a time, and waves would hold it up
shedding_s: 4.0               # that slow beams need to leave a hot spot, after the next command
