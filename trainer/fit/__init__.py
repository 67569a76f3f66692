"""Estimating a lab's own model parameters from its runs."""
