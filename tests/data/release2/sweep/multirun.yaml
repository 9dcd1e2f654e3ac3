# Hydra's record of the sweep, cut down to what does not describe the machine.
hydra: {mode: MULTIRUN}
