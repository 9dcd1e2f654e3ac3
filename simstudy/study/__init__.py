"""Simulation studies: config → plan → simulate → store."""
