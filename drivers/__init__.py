"""Links to a reactor: the plant interface, its drivers, and an emulated device."""
