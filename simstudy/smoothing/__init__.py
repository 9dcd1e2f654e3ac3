"""Kernels, base fits, stencils, bandwidths and intervals. Knows no study, no Hydra and no plot."""
