"""Arrays, the time grid, memory, progress, seeds, tables and units. They know nothing else."""
