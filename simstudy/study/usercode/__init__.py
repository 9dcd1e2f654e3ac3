"""Loading, fingerprinting and calling users' functions, in Python or in another language."""
