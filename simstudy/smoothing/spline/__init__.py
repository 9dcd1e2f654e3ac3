"""`Smoother`, an average of penalised splines. The modules, in the order in which to read them:

smoother      The estimator. `Smoother.fit` reads the rows, makes one of the two kinds of fit, and then warns.
rows          Checks the user's columns, sorts them, and puts x and y on a standard scale.
measurements  Fits a measured y: it estimates how the noise changes along x (`noise`), and weights the rows by that.
counts        Fits counts and proportions instead, by iteratively reweighted least squares (`families`).
outliers      Finds gross outliers, to warn of them or, in a robust fit, to set them aside.
diagnostics   Warns when the curve or its band should not be trusted.

Every weighted fit along the way is made by these:

fitter        Chooses the number of knots.
averaging     Tunes each kind of prior to the data, and weights the resulting fits by their marginal likelihood.
priors        Defines the priors, which are penalties on the roughness of the curve.
posterior     Evaluates the averaged spline and its variance.
basis         Places the knots and evaluates the B-splines.
banded        Solves the penalised least squares problems, in compiled code.
"""
