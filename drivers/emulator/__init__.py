"""The simulated reactor served as a device, so that the true drivers run with no hardware."""
