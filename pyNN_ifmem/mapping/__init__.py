"""From a network to a configuration: placing, merging rows, quantising, and the report."""
