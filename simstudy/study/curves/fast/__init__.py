"""The compiled path, which runs a study quickly if its estimators are stencils over a local linear fit.

`path` connects it to the study, and `errors` holds the loop over samples and bandwidths. `layout` finds the nodes at
which the base fit is needed. `sliding` fits them from running moments, or `normal` from a series, and `direct` fits
those that remain.
"""
