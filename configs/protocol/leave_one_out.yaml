# Real: each of PAINT's own flux images, predicted from the others of its heliostat.
models: [joined, surface, transformer, stylegan, gaussian, ideal, deflectometry]
