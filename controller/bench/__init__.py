"""From an empty bench to a closed loop: a first config, calibration, a self-test, an emulator."""
