"""`plot_fit`: the picture of a fitted curve, for `Smoother` and the kernel estimators alike."""
