"""What people write: text, numbers with units, grids, YAML and JSON, and the limits on their size."""
