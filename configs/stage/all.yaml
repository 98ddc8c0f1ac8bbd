# Every stage, each after those whose results it needs.
order: [unet, vae, transformer, stylegan, surface, projector, binning]
