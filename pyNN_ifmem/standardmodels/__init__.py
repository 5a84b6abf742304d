"""PyNN's standard models, and the chip's native ones."""
