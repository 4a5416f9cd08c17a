"""A computer's time and memory, in words."""


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{count(seconds / length)} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def size(amount: float) -> str:
    for unit, length in (("TiB", 2**40), ("GiB", 2**30), ("MiB", 2**20)):
        if amount >= length:
            return (
                f"{amount / length:.1f} {unit}" if amount < 1e4 * length else f"{amount / length:.1e} {unit}"
            )
    return f"{amount / 2**10:.0f} KiB"


def count(number: float) -> str:
    return f"{number:,.0f}" if number < 1e12 else f"{number:.1e}"
