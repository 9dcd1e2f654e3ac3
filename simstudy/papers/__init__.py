"""The built-in papers. Each is written on public names alone, as a paper of your own would be.

A results folder may name the functions in the `__all__` of these packages, and no other code.
"""
