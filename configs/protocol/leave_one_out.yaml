# Real: each of PAINT's own flux images, predicted from the others of its heliostat.
models: [surface, transformer, stylegan, gaussian, ideal, deflectometry]
