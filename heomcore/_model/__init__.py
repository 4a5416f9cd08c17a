"""H, Q and μ in the blocks g, e and f."""

from heomcore._model.blocks import Coupling, Model

__all__ = ["Coupling", "Model"]
