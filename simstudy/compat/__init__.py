"""All that exists only so that programs, pickles and results folders from older releases keep working."""
