"""Modes and alarms: what stands between a law and the LEDs."""
