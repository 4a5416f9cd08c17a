from heomcore._response.axes import Delays
from heomcore._response.common_mode import CommonMode, Exponents
from heomcore._signals.linear import LinearResponse, LinearSpectrum
from heomcore._units import RAD_PER_FS


class Emission(LinearResponse):
    name = "emission_response"
    long_name = "emission from the excited equilibrium"
    start = "e"
    is_returned = False

    def exponents(self, common: CommonMode, time: Delays) -> Exponents:
        """g*(t), from the relaxed excited state, which lies 2λ lower."""
        g = common.lineshape(time["t1"])
        return [g.real], [-g.imag - 2 * common.reorganization * RAD_PER_FS * time["t1"]]


class Fluorescence(LinearSpectrum):
    """Emission from the equilibrium of the singly excited states with their baths."""

    name = label = long_name = "fluorescence"
    function = Emission()
