"""Elementary functions over lanes. The polynomials interpolate at Chebyshev points."""

from noma_des.compiled.kernel import inline
from noma_des.compiled.lanes import Lanes, exponent, mantissa, nearest_whole


@inline
def log2(x: Lanes) -> Lanes:
    """Within 1.2e-5, for x from 1e-30 to 1e30."""
    m = mantissa(x) - 1
    square = m * m
    high = (0.14447109570 - 0.03382204597 * m) * square + (0.46865887914 - 0.30163800973 * m)
    return (high * square + (1.44268146807 - 0.72035877268 * m)) * m + exponent(x)


@inline
def cos_sin(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Of the angle 2 pi `turns`, within 3e-6."""
    x = turns - nearest_whole(turns)
    y = x * x
    cos = -85.2708436269 + y * (58.7869407629 - y * 21.0654294074)
    sin = -76.6141403008 + y * (41.3413653848 - y * 12.4688186174)
    return (
        0.9999991998 + y * (-19.7389781759 + y * (64.9285878399 + y * cos)),
        x * (6.2831849118 + y * (-41.3415883022 + y * (81.5999136194 + y * sin))),
    )
