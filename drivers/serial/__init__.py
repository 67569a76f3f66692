"""A device on a serial port, such as an Arduino with the bundled firmware."""
