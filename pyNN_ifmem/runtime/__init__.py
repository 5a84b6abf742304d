"""A simulation as an object: its options, the devices that run it, and its recordings."""
