"""The built-in papers. Each is written on public names alone, as a paper of your own would be."""

# A results folder may name the functions in these packages' __all__, and no other code.
BUILT_IN = ("cheng_peng_wu_2007", "mackinnon_2002", "marron_wand_1992", "morris_white_crowther_2019", "smoothers")
