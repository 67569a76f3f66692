"""A Pioreactor, reached through its leader's MQTT broker."""
