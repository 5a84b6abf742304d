"""Fits the chip's neuron to a model that it cannot follow exactly, and measures what is left."""
