"""Used by the kernels alone; it has nothing for Python."""

__pyx_capi__: dict[str, object]
