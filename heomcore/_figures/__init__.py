"""The workflow's figures: `catalogue` lists them without drawing, and `draw` makes one."""
