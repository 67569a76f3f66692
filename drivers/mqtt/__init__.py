"""A reactor, or a sensor, on an MQTT broker."""
