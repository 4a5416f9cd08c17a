"""What heomcore raises and warns with."""


class StudyError(ValueError):
    """A study that cannot be run as written. The message names the setting, the cause and the remedy."""


class StudyWarning(UserWarning):
    """A result that may mislead. The message says which setting to change."""
