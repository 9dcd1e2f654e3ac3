"""The estimators. Nothing in this package knows about studies or Hydra."""
