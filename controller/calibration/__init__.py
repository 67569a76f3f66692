"""Between what devices deal in and physical units."""
