"""Used by the engine alone; it has nothing for Python."""
