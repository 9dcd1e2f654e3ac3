"""`Results`: loading and joining folders, the one table of results, typeset tables, claims and published tables."""
