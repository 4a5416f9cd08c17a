"""Pathways, the stage functions, orientation, transforms and convergence."""
