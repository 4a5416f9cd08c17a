"""From a point's settings to the blocks of H, Q and μ that the engine propagates."""

from heomcore._model.blocks import Coupling, Model
from heomcore._model.build import build_model, check_size, lower_manifolds, manifold_sizes, offsets
from heomcore._model.matrices import decode_matrix, encode_matrix
from heomcore._model.vibrations import franck_condon

__all__ = [
    "Coupling",
    "Model",
    "build_model",
    "check_size",
    "decode_matrix",
    "encode_matrix",
    "franck_condon",
    "lower_manifolds",
    "manifold_sizes",
    "offsets",
]
