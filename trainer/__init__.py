"""Offline work: training, export, evaluation and fitting. Needs the `train` extra."""
