"""Used by the kernels alone; it has nothing for Python."""
