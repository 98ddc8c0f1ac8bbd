# The manual. `mkdocs serve` shows it, and `mkdocs build --strict` writes it to site/.
site_name: heliobeam
use_directory_urls: false  # so that site/index.html can be read from the disk
hooks: [scripts/manual/hooks.py]
extra_css: [reference/manual.css]
watch: [configs, checkpoints, heliobeam]

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
  navigation_depth: 3

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences: {relaxed_headers: true}  # for ```sh not-run

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            extensions: [scripts/manual/field_lists.py]
            heading_level: 2
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start here: index.md
  - Tutorials:
      - Your first flux map: tutorials/first-steps.md
      - A twin of your own plant: tutorials/other-plant.md
      - A twin from PAINT: tutorials/paint.md
      - Connecting to a plant: tutorials/operation.md
  - How to:
      - Plan aim points: how-to/aim.md
      - Calibrate the tracking: how-to/tracking.md
      - Model a salt receiver: how-to/salt-receiver.md
      - Work from Python: api.md
      - Train the models: training.md
      - Upgrade from 0.1.0: upgrading.md
  - Methods:
      - From photographs to spots: methods/calibration.md
      - Spot models: methods/spots.md
      - From spots to flux: methods/optics.md
      - Tracking: methods/tracking.md
      - The salt receiver's heat: methods/heat.md
      - Aiming: methods/control.md
      - The guarded controller: methods/guarded.md
      - The simulated plant: methods/scenarios.md
  - Results: results.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Keys and defaults: reference/keys.md
      - File formats: formats.md
      - Running at a plant: operation.md
      - Python classes: reference/python.md
      - Shipped weights:
          - checkpoints/README.md
          - Segmenter: checkpoints/unet.md
          - Mirror shapes: checkpoints/surface.md
          - Transformer: checkpoints/transformer.md
          - VAE: checkpoints/vae.md
          - StyleGAN: checkpoints/stylegan.md
          - Projector: checkpoints/projector.md
  - Development:
      - Contributing: CONTRIBUTING.md
      - Architecture: architecture.md
