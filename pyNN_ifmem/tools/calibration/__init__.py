"""Calibrating a die from its spikes."""
