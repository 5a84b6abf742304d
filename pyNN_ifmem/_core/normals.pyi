"""Used by the other compiled modules only."""

__pyx_capi__: dict[str, object]
