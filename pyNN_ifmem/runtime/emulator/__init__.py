"""The device that simulates the chips: it turns a configuration into the core's arrays."""

from .device import Emulator

__all__ = ["Emulator"]
