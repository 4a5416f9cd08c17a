"""The physics that the stages share: the engine, pathways, the common mode, orientation, transforms."""
