"""How accurate a calculation must be, and what the user has pinned."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

from heomcore._settings import POSITIVE, AutoOr, Real, Settings, Whole, key

if TYPE_CHECKING:
    from heomcore._bath import ThermalBath

Auto = Literal["auto"]


class Numerics(Settings):
    """Whatever is on auto is chosen to meet the tolerance."""

    tolerance: float = key(Real("1", 1e-12, 0.5), "the relative error allowed", default=1e-3)
    pade: int | Auto = key(AutoOr(Whole(0, 100)), "N of the [N/N] Padé expansion", default="auto")
    depth: int | Auto = key(AutoOr(Whole(0, 200)), "the hierarchy's last tier", default="auto")
    filter: float | Auto = key(AutoOr(Real("1", 0, 0.5)), "the ADO threshold; 0 is off", default="auto")
    budget: float | None = key(
        Real("work", POSITIVE), "the seconds of one core that a point may take", default=None
    )

    def _pins_pade(self, baths: Iterable["ThermalBath"]) -> bool:
        return self.pade != "auto" and any(bath.uses_pade for bath in baths)
