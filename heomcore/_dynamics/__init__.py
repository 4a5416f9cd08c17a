"""The hierarchy, its generator, and propagation in time."""
