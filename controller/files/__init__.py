"""Reading what users save: text, settings and tables."""
