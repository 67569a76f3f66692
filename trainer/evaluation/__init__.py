"""Scores laws through the real loop, on the CVODES reactor."""
