"""Used by the other compiled modules only."""
