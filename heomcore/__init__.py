"""Exact two-dimensional electronic spectra from the hierarchical equations of motion.

The names in `__all__` are the public interface. Whatever starts with an underscore is private.
"""

from heomcore._errors import StudyError, StudyWarning
from heomcore._version import __version__

__all__ = ["StudyError", "StudyWarning", "__version__"]
