"""Published experiments by name: those on the chip, and the driver that runs any of them."""
