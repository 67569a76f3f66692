"""A run as one HTML file, and the data and charts that the dashboard shares with it."""
