"""The helpers of the PyNN face: options, checks of values, and recorded data."""
