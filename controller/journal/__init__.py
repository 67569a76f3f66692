"""The record of a run: one SQLite file in its folder."""
