"""The two-strain chemostat: its model, a simulated reactor and a fast surrogate."""
