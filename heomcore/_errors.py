"""What heomcore raises and warns with."""


class StudyError(ValueError):
    """A study that cannot be run as written. The message names the setting, the cause and the remedy."""


def located(error: StudyError, *places: str) -> StudyError:
    """The same error, after those of the file and the point that have a name."""
    return StudyError(": ".join([*filter(None, places), str(error)]))


class StudyWarning(UserWarning):
    """A result that may mislead. The message says which setting to change."""
