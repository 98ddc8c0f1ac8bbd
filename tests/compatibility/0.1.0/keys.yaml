# Command lines of release 0.1.0, each with the keys that it took and a value for each.
demo:
  {out: outputs/demo, plant: juelich, heliostats: 80, images_per_heliostat: 12, generator: null,
    controllers: [guarded, soc], steps: null, seed: 0}
simulate:
  {plant: juelich, heliostats: 100, images_per_heliostat: 25, seed: 0, out: outputs/campaign}
rectify data=x:
  {data: x, out: outputs/rectified, references: null, pixels: 256}
segment images=x:
  {images: x, out: outputs/segmented, checkpoints: null, previews: true}
prepare data=x:
  {data: x, out: outputs/dataset, source: auto, references: null, checkpoints: null, outliers: neighbours,
    per_target: 25, min_images: 1}
train:
  {preset: quick, data: null, out: outputs/train, init: null, logger: csv, seed: 0, steps: null,
    overwrite: false, trainer.accelerator: auto, trainer.devices: 1, trainer.num_nodes: 1, trainer.strategy: auto,
    trainer.precision: null}
export data=x:
  {data: x, out: outputs/field.twin, generator: null, projector: cnn, checkpoints: null, afd_kw_m2: null,
    reflectivity: null, tracking_error_mrad: null, logger: csv, seed: 0}
evaluate protocol=rectify:
  {data: null, checkpoints: null, seed: null, out: outputs/evaluate/rectify}
predict time=2025-06-21T12:00Z:
  {twin: null, plant: null, time: '2025-06-21T12:00Z', dni: null, aims: null, out: outputs/predict}
aim time=2025-06-21T12:00Z:
  {twin: null, plant: null, time: '2025-06-21T12:00Z', dni: null, margin: 0.0, grid.rows: 15,
    grid.columns: 9, grid.groups: 384, target: null, shaping.choose: true, shaping.relative: false,
    shaping.iterations: 200, controller: null, seed: 0, out: outputs/aim}
control scenario=small:
  {compare: [], twin: null, data: null, seed: 0, out: outputs/control, scenario.name: small, scenario.plant: small,
    scenario.steps: 100, scenario.step_s: 7.5, scenario.sun_deg: [180.0, 45.0], scenario.time: null,
    scenario.dni: 850.0, scenario.weather: null, scenario.afd_kw_m2: null, scenario.afd_of_peak: null,
    scenario.setpoint_mw: null, scenario.drive_speed_deg_s: 2.0, scenario.errors.mirror_error_mrad: 3.0,
    scenario.errors.width: 1.0, scenario.errors.gain: 1.0, scenario.errors.width_scatter: 0.0,
    scenario.errors.gain_scatter: 0.0, scenario.errors.tracking_mrad: null, scenario.errors.offset_mrad: [
      0.0, 0.0], scenario.errors.dead: 0.0, scenario.sensor.enabled: true, scenario.sensor.noise: 0.0,
    scenario.sensor.bias: 0.0, scenario.sensor.delay_steps: 0, scenario.clouds.cover: [0.0, 0.0],
    scenario.clouds.speed_m_s: [10.0, 10.0], scenario.clouds.heading_deg: [0.0, 360.0], scenario.clouds.size_m: [
      1000.0, 1000.0], scenario.clouds.transmission: 0.1, scenario.clouds.edge_m: 50.0, scenario.clouds.lifetime_s: 1200.0,
    scenario.clouds.onset_s: 30.0, scenario.half_shade_steps: [30, 60], scenario.nowcast.interval_s: 0.0,
    scenario.nowcast.delay_s: 0.0, scenario.nowcast.position_error_m: 0.0, scenario.nowcast.size_error_m: 0.0,
    scenario.nowcast.velocity_error: 0.0, scenario.nowcast.horizon: 0, scenario.controllers.guarded.deadline_s: 1000000000.0,
    scenario.controllers.guarded.grid.rows: 9, scenario.controllers.guarded.grid.columns: 9, scenario.controllers.soc.form: weighted_flux,
    scenario.controllers.soc.gain: 5.0, scenario.controllers.soc.optimizer.name: ant_colony, scenario.controllers.soc.optimizer.ants: 50,
    scenario.controllers.soc.optimizer.runs: 50, scenario.controllers.soc.optimizer.first_runs: 5000,
    scenario.controllers.soc.grid.rows: 5, scenario.controllers.soc.grid.columns: 5, scenario.controllers.fixed.optimizer.name: ant_colony,
    scenario.controllers.fixed.optimizer.ants: 50, scenario.controllers.fixed.optimizer.runs: 50,
    scenario.controllers.fixed.optimizer.first_runs: 5000, scenario.controllers.fixed.grid.rows: 5,
    scenario.controllers.fixed.grid.columns: 5, scenario.controllers.daps.optimizer.name: ant_colony,
    scenario.controllers.daps.optimizer.ants: 50, scenario.controllers.daps.optimizer.runs: 50,
    scenario.controllers.daps.optimizer.first_runs: 5000, scenario.controllers.daps.grid.rows: 5,
    scenario.controllers.daps.grid.columns: 5, scenario.about: text}
train stage=all:
  {stage.order: [unet, vae, transformer, stylegan, surface, projector, binning]}
train stage=binning:
  {stage.twin: null, stage.plant: juelich, stage.target: null, stage.tracking_error_mrad: 0.2,
    stage.learning_rate: 0.02, stage.gradient_clip: 1.0, stage.precision: 32-true, stage.quick.steps: 100,
    stage.quick.heliostats: 100, stage.quick.pixels: 32, stage.quick.validations: 5, stage.cpu.steps: 600,
    stage.cpu.heliostats: 1000, stage.cpu.pixels: 32, stage.cpu.validations: 10, stage.gpu.steps: 5000,
    stage.gpu.heliostats: 50000, stage.gpu.pixels: 64, stage.gpu.validations: 25}
train stage=projector:
  {stage.batch_size: 12, stage.gradient_clip: 1.0, stage.channels: 16, stage.pixels: 16, stage.quick.steps: 80,
    stage.quick.learning_rate: 0.0003, stage.quick.batches: 16, stage.quick.validations: 2, stage.cpu.steps: 1800,
    stage.cpu.learning_rate: 0.004, stage.cpu.batches: 200, stage.cpu.validations: 5, stage.gpu.steps: 50000,
    stage.gpu.learning_rate: 0.002, stage.gpu.batches: 2000, stage.gpu.validations: 25, stage.gpu.batch_size: 32,
    stage.gpu.channels: 32}
train stage=stylegan:
  {stage.case: 3, stage.measured_share: 0.5, stage.gradient_clip: 1.0, stage.vector: 64, stage.style: 192,
    stage.channels: 16, stage.quick.steps: 150, stage.quick.batch_size: 16, stage.quick.learning_rate: 0.00015,
    stage.quick.heliostats: 48, stage.quick.validations: 2, stage.cpu.steps: 7000, stage.cpu.batch_size: 32,
    stage.cpu.learning_rate: 0.002, stage.cpu.heliostats: 5000, stage.cpu.validations: 4, stage.gpu.steps: 300000,
    stage.gpu.batch_size: 256, stage.gpu.learning_rate: 0.0005, stage.gpu.heliostats: 40000, stage.gpu.validations: 100,
    stage.gpu.vector: 128, stage.gpu.style: 512, stage.gpu.channels: 128}
train stage=surface:
  {stage.batch_size: 256, stage.precision: 32-true, stage.quick.steps: 100, stage.quick.learning_rate: 0.005,
    stage.quick.heliostats: 1000, stage.quick.measured_heliostats: 24, stage.quick.validation_heliostats: 12,
    stage.quick.validations: 2, stage.cpu.steps: 600, stage.cpu.learning_rate: 0.03, stage.cpu.heliostats: 6000,
    stage.cpu.measured_heliostats: 400, stage.cpu.validation_heliostats: 128, stage.cpu.validations: 2,
    stage.gpu.steps: 3000, stage.gpu.learning_rate: 0.03, stage.gpu.heliostats: 20000, stage.gpu.measured_heliostats: 2000,
    stage.gpu.validation_heliostats: 200, stage.gpu.validations: 6}
train stage=transformer:
  {stage.case: 3, stage.measured_share: 0.5, stage.queries: 8, stage.gradient_clip: 1.0, stage.width: 96,
    stage.heads: 4, stage.encoder_layers: 2, stage.decoder_layers: 3, stage.quick.steps: 200,
    stage.quick.batch_size: 16, stage.quick.learning_rate: 0.00015, stage.quick.heliostats: 192,
    stage.quick.validations: 4, stage.cpu.steps: 12000, stage.cpu.batch_size: 20, stage.cpu.learning_rate: 0.0012,
    stage.cpu.heliostats: 10000, stage.cpu.validations: 8, stage.gpu.steps: 300000, stage.gpu.batch_size: 128,
    stage.gpu.learning_rate: 0.0003, stage.gpu.heliostats: 40000, stage.gpu.validations: 100,
    stage.gpu.width: 256, stage.gpu.heads: 8, stage.gpu.encoder_layers: 6, stage.gpu.decoder_layers: 6}
train stage=unet:
  {stage.empty_targets: null, stage.spots: null, stage.first_files: null, stage.loss: spot, stage.learning_rate: 0.003,
    stage.gradient_clip: 1.0, stage.precision: null, stage.quick.steps: 40, stage.quick.validations: 2,
    stage.quick.batch_size: 8, stage.quick.traced: 32, stage.quick.variety: 32, stage.quick.validation_scenes: 48,
    stage.cpu.steps: 8000, stage.cpu.validations: 10, stage.cpu.batch_size: 8, stage.cpu.traced: 160,
    stage.cpu.variety: 500, stage.cpu.validation_scenes: 256, stage.gpu.steps: 100000, stage.gpu.validations: 50,
    stage.gpu.batch_size: 32, stage.gpu.traced: 4000, stage.gpu.variety: 4000, stage.gpu.validation_scenes: 1024,
    stage.gpu.model.channels: [32, 48, 64, 96, 128], stage.gpu.model.decoder: [32, 48, 64, 96],
    stage.gpu.model.skips: [16, 16, 16, 24]}
train stage=vae:
  {stage.case: 3, stage.measured_share: 0.5, stage.kl_weight: 2.0e-05, stage.gradient_clip: 1.0,
    stage.latent: 96, stage.hidden: 256, stage.quick.steps: 200, stage.quick.batch_size: 64, stage.quick.learning_rate: 0.0002,
    stage.quick.heliostats: 192, stage.quick.validations: 4, stage.cpu.steps: 4000, stage.cpu.batch_size: 96,
    stage.cpu.learning_rate: 0.0015, stage.cpu.heliostats: 5000, stage.cpu.validations: 4, stage.gpu.steps: 100000,
    stage.gpu.batch_size: 512, stage.gpu.learning_rate: 0.0005, stage.gpu.heliostats: 40000, stage.gpu.validations: 50,
    stage.gpu.latent: 128, stage.gpu.hidden: 1024}
evaluate protocol=composites:
  {protocol.seed: 0}
evaluate protocol=control_cloud:
  {protocol.passages: 20, protocol.seeds: 5}
evaluate protocol=control_commercial:
  {protocol.seeds: 5, protocol.published: true, protocol.guarded: true}
evaluate protocol=control_sector:
  {protocol.passages: 41, protocol.seeds: 5}
evaluate protocol=control_small:
  {protocol.seeds: 5}
evaluate protocol=control_twins:
  {protocol.heliostats: 80, protocol.images_per_heliostat: 12, protocol.afd_of_peak: [0.5, 0.15]}
evaluate protocol=empty_targets:
  {}
evaluate protocol=field:
  {protocol.models: [joined, surface, transformer, stylegan, gaussian, ideal], protocol.plant: juelich,
    protocol.campaign: null, protocol.heliostats: 100, protocol.context_images: [25, 5, 1], protocol.test_images: 15,
    protocol.rays: 5000000}
evaluate protocol=leave_one_out:
  {protocol.models: [joined, surface, transformer, stylegan, gaussian, ideal, deflectometry]}
evaluate protocol=projection:
  {protocol.plant: juelich, protocol.heliostats: 100, protocol.rays.spot: 12000000, protocol.rays.receiver: 8000000,
    protocol.rays.cavity: 4000000, protocol.depths_m: [0, 1, 2, 3, 5], protocol.cavity.aperture_diameter_m: 3.0,
    protocol.cavity.diameter_m: 3.0, protocol.cavity.depth_m: 3.0, protocol.cavity.bins: [18,
      32]}
evaluate protocol=segmenter_real:
  {}
evaluate protocol=series:
  {protocol.models: [joined, surface, transformer, stylegan, gaussian, ideal, deflectometry],
    protocol.heliostat: AA39, protocol.first_id: 140001, protocol.context_images: [25, 5, 1],
    protocol.starts: 5}
evaluate protocol=shaping:
  {protocol.plant: juelich, protocol.counts: [50, 200], protocol.seeds: 5}
evaluate protocol=system:
  {protocol.plant: juelich, protocol.generators: [joined, gaussian, ideal], protocol.field_sizes: [
      100, 300, 1000], protocol.tracking_mrad: [0, 1, 2], protocol.images: 10, protocol.draws: 1000,
    protocol.rays: 5000000}
control scenario=commercial_cloud:
  {scenario.name: commercial_cloud, scenario.plant: commercial, scenario.steps: 40, scenario.step_s: 7.5,
    scenario.sun_deg: null, scenario.time: null, scenario.dni: 1000.0, scenario.weather: null,
    scenario.afd_kw_m2: null, scenario.afd_of_peak: null, scenario.setpoint_mw: null, scenario.drive_speed_deg_s: 2.0,
    scenario.errors.mirror_error_mrad: null, scenario.errors.width: 1.0, scenario.errors.gain: 1.0,
    scenario.errors.width_scatter: 0.05, scenario.errors.gain_scatter: 0.02, scenario.errors.tracking_mrad: 0.2,
    scenario.errors.offset_mrad: [0.0, 0.0], scenario.errors.dead: 0.0, scenario.sensor.enabled: true,
    scenario.sensor.noise: 0.0, scenario.sensor.bias: 0.0, scenario.sensor.delay_steps: 0, scenario.clouds.cover: [
      0.1, 0.7], scenario.clouds.speed_m_s: [5.0, 20.0], scenario.clouds.heading_deg: [0.0, 360.0],
    scenario.clouds.size_m: [600.0, 1600.0], scenario.clouds.transmission: 0.1, scenario.clouds.edge_m: 50.0,
    scenario.clouds.lifetime_s: 1200.0, scenario.clouds.onset_s: 30.0, scenario.half_shade_steps: null,
    scenario.nowcast.interval_s: 30.0, scenario.nowcast.delay_s: 10.0, scenario.nowcast.position_error_m: 40.0,
    scenario.nowcast.size_error_m: 20.0, scenario.nowcast.velocity_error: 0.1, scenario.nowcast.horizon: 1,
    scenario.controllers.guarded.deadline_s: 1000000000.0, scenario.controllers.guarded.grid.rows: 13,
    scenario.controllers.guarded.grid.columns: 5, scenario.about: text}
control scenario=commercial_narrow:
  {scenario.name: commercial_narrow, scenario.plant: commercial, scenario.steps: 20, scenario.step_s: 7.5,
    scenario.sun_deg: null, scenario.time: null, scenario.dni: 1000.0, scenario.weather: null,
    scenario.afd_kw_m2: null, scenario.afd_of_peak: null, scenario.setpoint_mw: null, scenario.drive_speed_deg_s: 2.0,
    scenario.errors.mirror_error_mrad: 1.5, scenario.errors.width: 1.0, scenario.errors.gain: 1.0,
    scenario.errors.width_scatter: 0.05, scenario.errors.gain_scatter: 0.02, scenario.errors.tracking_mrad: 0.2,
    scenario.errors.offset_mrad: [0.0, 0.0], scenario.errors.dead: 0.0, scenario.sensor.enabled: true,
    scenario.sensor.noise: 0.0, scenario.sensor.bias: 0.0, scenario.sensor.delay_steps: 0, scenario.clouds.cover: [
      0.0, 0.0], scenario.clouds.speed_m_s: [10.0, 10.0], scenario.clouds.heading_deg: [0.0, 360.0],
    scenario.clouds.size_m: [1000.0, 1000.0], scenario.clouds.transmission: 0.1, scenario.clouds.edge_m: 50.0,
    scenario.clouds.lifetime_s: 1200.0, scenario.clouds.onset_s: 30.0, scenario.half_shade_steps: null,
    scenario.nowcast.interval_s: 0.0, scenario.nowcast.delay_s: 0.0, scenario.nowcast.position_error_m: 0.0,
    scenario.nowcast.size_error_m: 0.0, scenario.nowcast.velocity_error: 0.0, scenario.nowcast.horizon: 0,
    scenario.controllers.guarded.deadline_s: 1000000000.0, scenario.controllers.guarded.grid.rows: 13,
    scenario.controllers.guarded.grid.columns: 5, scenario.about: text}
control scenario=commercial_wide:
  {scenario.name: commercial_wide, scenario.plant: commercial, scenario.steps: 20, scenario.step_s: 7.5,
    scenario.sun_deg: null, scenario.time: null, scenario.dni: 1000.0, scenario.weather: null,
    scenario.afd_kw_m2: null, scenario.afd_of_peak: null, scenario.setpoint_mw: null, scenario.drive_speed_deg_s: 2.0,
    scenario.errors.mirror_error_mrad: 2.5, scenario.errors.width: 1.0, scenario.errors.gain: 1.0,
    scenario.errors.width_scatter: 0.05, scenario.errors.gain_scatter: 0.02, scenario.errors.tracking_mrad: 0.2,
    scenario.errors.offset_mrad: [0.0, 0.0], scenario.errors.dead: 0.0, scenario.sensor.enabled: true,
    scenario.sensor.noise: 0.0, scenario.sensor.bias: 0.0, scenario.sensor.delay_steps: 0, scenario.clouds.cover: [
      0.0, 0.0], scenario.clouds.speed_m_s: [10.0, 10.0], scenario.clouds.heading_deg: [0.0, 360.0],
    scenario.clouds.size_m: [1000.0, 1000.0], scenario.clouds.transmission: 0.1, scenario.clouds.edge_m: 50.0,
    scenario.clouds.lifetime_s: 1200.0, scenario.clouds.onset_s: 30.0, scenario.half_shade_steps: null,
    scenario.nowcast.interval_s: 0.0, scenario.nowcast.delay_s: 0.0, scenario.nowcast.position_error_m: 0.0,
    scenario.nowcast.size_error_m: 0.0, scenario.nowcast.velocity_error: 0.0, scenario.nowcast.horizon: 0,
    scenario.controllers.guarded.deadline_s: 1000000000.0, scenario.controllers.guarded.grid.rows: 13,
    scenario.controllers.guarded.grid.columns: 5, scenario.about: text}
control scenario=day:
  {scenario.name: day, scenario.plant: small, scenario.steps: 375, scenario.step_s: 120.0, scenario.sun_deg: null,
    scenario.time: '2025-03-21T06:00:00Z', scenario.dni: null, scenario.weather: null, scenario.afd_kw_m2: null,
    scenario.afd_of_peak: null, scenario.setpoint_mw: null, scenario.drive_speed_deg_s: 2.0, scenario.errors.mirror_error_mrad: 2.0,
    scenario.errors.width: 1.0, scenario.errors.gain: 1.0, scenario.errors.width_scatter: 0.0,
    scenario.errors.gain_scatter: 0.02, scenario.errors.tracking_mrad: 0.5, scenario.errors.offset_mrad: [
      0.0, 0.0], scenario.errors.dead: 0.0, scenario.sensor.enabled: true, scenario.sensor.noise: 0.0,
    scenario.sensor.bias: 0.0, scenario.sensor.delay_steps: 0, scenario.clouds.cover: [0.0, 0.0],
    scenario.clouds.speed_m_s: [10.0, 10.0], scenario.clouds.heading_deg: [0.0, 360.0], scenario.clouds.size_m: [
      1000.0, 1000.0], scenario.clouds.transmission: 0.1, scenario.clouds.edge_m: 50.0, scenario.clouds.lifetime_s: 1200.0,
    scenario.clouds.onset_s: 30.0, scenario.half_shade_steps: null, scenario.nowcast.interval_s: 0.0,
    scenario.nowcast.delay_s: 0.0, scenario.nowcast.position_error_m: 0.0, scenario.nowcast.size_error_m: 0.0,
    scenario.nowcast.velocity_error: 0.0, scenario.nowcast.horizon: 0, scenario.controllers.guarded.deadline_s: 1000000000.0,
    scenario.controllers.guarded.grid.rows: 7, scenario.controllers.guarded.grid.columns: 7, scenario.about: text}
control scenario=sector:
  {scenario.name: sector, scenario.plant: sector, scenario.steps: 14, scenario.step_s: 30.0, scenario.sun_deg: null,
    scenario.time: null, scenario.dni: 950.0, scenario.weather: null, scenario.afd_kw_m2: null,
    scenario.afd_of_peak: null, scenario.setpoint_mw: 15.0, scenario.drive_speed_deg_s: 0.005234,
    scenario.errors.mirror_error_mrad: null, scenario.errors.width: 1.0, scenario.errors.gain: 1.0,
    scenario.errors.width_scatter: 0.05, scenario.errors.gain_scatter: 0.02, scenario.errors.tracking_mrad: 0.2,
    scenario.errors.offset_mrad: [0.0, 0.0], scenario.errors.dead: 0.0, scenario.sensor.enabled: true,
    scenario.sensor.noise: 0.0, scenario.sensor.bias: 0.0, scenario.sensor.delay_steps: 0, scenario.clouds.cover: [
      0.1, 0.5], scenario.clouds.speed_m_s: [10.0, 50.0], scenario.clouds.heading_deg: [0.0, 360.0],
    scenario.clouds.size_m: [600.0, 1600.0], scenario.clouds.transmission: 0.105, scenario.clouds.edge_m: 0.0,
    scenario.clouds.lifetime_s: 1200.0, scenario.clouds.onset_s: 15.0, scenario.half_shade_steps: null,
    scenario.nowcast.interval_s: 0.0, scenario.nowcast.delay_s: 0.0, scenario.nowcast.position_error_m: 0.0,
    scenario.nowcast.size_error_m: 0.0, scenario.nowcast.velocity_error: 0.0, scenario.nowcast.horizon: 3,
    scenario.controllers.guarded.deadline_s: 1000000000.0, scenario.controllers.guarded.max_turn_deg: 0.157,
    scenario.controllers.guarded.grid.rows: 33, scenario.controllers.guarded.grid.columns: 1,
    scenario.controllers.guarded.grid.groups: 500, scenario.about: text}
control scenario=twin:
  {scenario.name: twin, scenario.plant: juelich, scenario.steps: 12, scenario.step_s: 7.5, scenario.sun_deg: null,
    scenario.time: null, scenario.dni: null, scenario.weather: null, scenario.afd_kw_m2: null,
    scenario.afd_of_peak: 0.5, scenario.setpoint_mw: null, scenario.drive_speed_deg_s: 2.0, scenario.errors.mirror_error_mrad: null,
    scenario.errors.width: 0.92, scenario.errors.gain: 1.0, scenario.errors.width_scatter: 0.05,
    scenario.errors.gain_scatter: 0.02, scenario.errors.tracking_mrad: null, scenario.errors.offset_mrad: [
      0.2, -0.2], scenario.errors.dead: 0.0, scenario.sensor.enabled: true, scenario.sensor.noise: 0.0,
    scenario.sensor.bias: 0.0, scenario.sensor.delay_steps: 0, scenario.clouds.cover: [0.0, 0.0],
    scenario.clouds.speed_m_s: [10.0, 10.0], scenario.clouds.heading_deg: [0.0, 360.0], scenario.clouds.size_m: [
      1000.0, 1000.0], scenario.clouds.transmission: 0.1, scenario.clouds.edge_m: 50.0, scenario.clouds.lifetime_s: 1200.0,
    scenario.clouds.onset_s: 30.0, scenario.half_shade_steps: null, scenario.nowcast.interval_s: 0.0,
    scenario.nowcast.delay_s: 0.0, scenario.nowcast.position_error_m: 0.0, scenario.nowcast.size_error_m: 0.0,
    scenario.nowcast.velocity_error: 0.0, scenario.nowcast.horizon: 0, scenario.controllers.guarded.deadline_s: 1000000000.0,
    scenario.controllers.soc.gain: 0.25, scenario.controllers.soc.optimizer.name: ant_colony,
    scenario.controllers.soc.optimizer.ants: 2048, scenario.controllers.soc.optimizer.first_runs: 300,
    scenario.controllers.soc.grid.rows: 9, scenario.controllers.soc.grid.columns: 9, scenario.controllers.soc.grid.groups: 100,
    scenario.controllers.fixed.optimizer.name: ant_colony, scenario.controllers.fixed.optimizer.ants: 2048,
    scenario.controllers.fixed.optimizer.first_runs: 300, scenario.controllers.fixed.grid.rows: 9,
    scenario.controllers.fixed.grid.columns: 9, scenario.controllers.fixed.grid.groups: 100, scenario.controllers.daps.optimizer.name: ant_colony,
    scenario.controllers.daps.optimizer.ants: 2048, scenario.controllers.daps.optimizer.first_runs: 300,
    scenario.controllers.daps.grid.rows: 9, scenario.controllers.daps.grid.columns: 9, scenario.controllers.daps.grid.groups: 100,
    scenario.about: text}
control scenario=small controller=daps:
  {controller.penalty: null, controller.grid.rows: null, controller.grid.columns: null, controller.grid.groups: null}
control scenario=small controller=fixed:
  {controller.penalty: null, controller.grid.rows: null, controller.grid.columns: null, controller.grid.groups: null}
control scenario=small controller=guarded:
  {controller.sigmas: null, controller.sensor_noise: null, controller.max_cloud_speed_m_s: null,
    controller.cloud_edge_error_m: null, controller.clear_dni_w_m2: null, controller.max_turn_deg: null,
    controller.min_gain: null, controller.turn_cost: null, controller.deadline_s: null, controller.grid.rows: null,
    controller.grid.columns: null, controller.grid.groups: null}
control scenario=small controller=mpc:
  {controller.horizon: null, controller.max_turn_deg: null, controller.feedback: null, controller.groups: null}
control scenario=small controller=saps:
  {controller.k: null}
control scenario=small controller=soc:
  {controller.form: null, controller.gain: null, controller.penalty: null, controller.dead_band: null,
    controller.scale: null, controller.weight_limits: null, controller.headroom: null, controller.feed_forward: null,
    controller.grid.rows: null, controller.grid.columns: null, controller.grid.groups: null}
control scenario=small controller=static:
  {controller.groups: null}
control scenario=small controller=swarm:
  {controller.groups: null}
control scenario=small controller=soc optimizer=ant_colony:
  {optimizer.ants: 16384, optimizer.runs: 50, optimizer.first_runs: 500, optimizer.beta: 2.0,
    optimizer.tau0: 0.01, optimizer.rho: 0.15, optimizer.q0: 0.98, optimizer.improvement: 0.05,
    optimizer.follow: best}
control scenario=small controller=soc optimizer=highs:
  {optimizer.time_limit_s: 30.0, optimizer.gap: 0.0001}
control scenario=small controller=soc optimizer=priced:
  {optimizer.sweeps: 16, optimizer.warm_sweeps: 4}
control scenario=small controller=soc optimizer=swarm:
  {optimizer.particles: 24, optimizer.iterations: 40, optimizer.first_iterations: 200, optimizer.cognitive: 2.0,
    optimizer.social: 2.0, optimizer.constriction: 0.73, optimizer.inertia_max: 1.2, optimizer.inertia_min: 0.1}
aim time=2025-06-21T12:00Z optimizer=ant_colony:
  {optimizer.ants: 16384, optimizer.runs: 50, optimizer.first_runs: 500, optimizer.beta: 2.0,
    optimizer.tau0: 0.01, optimizer.rho: 0.15, optimizer.q0: 0.98, optimizer.improvement: 0.05,
    optimizer.follow: best}
aim time=2025-06-21T12:00Z optimizer=highs:
  {optimizer.time_limit_s: 30.0, optimizer.gap: 0.0001}
aim time=2025-06-21T12:00Z optimizer=priced:
  {optimizer.sweeps: 16, optimizer.warm_sweeps: 4}
aim time=2025-06-21T12:00Z optimizer=swarm:
  {optimizer.particles: 24, optimizer.iterations: 40, optimizer.first_iterations: 200, optimizer.cognitive: 2.0,
    optimizer.social: 2.0, optimizer.constriction: 0.73, optimizer.inertia_max: 1.2, optimizer.inertia_min: 0.1}
