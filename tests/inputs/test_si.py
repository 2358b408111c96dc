"""Units as files spell them."""

import pytest

from fastifd._inputs.si import size_in


@pytest.mark.parametrize(
    ("unit", "size", "spellings"),
    [
        ("m", 1, "m|M|metre|Meters|m above sea level|m MSL|masl"),
        ("m", 1000, "km|KM|kilometers|1000 m|1e3m"),
        (
            "m s-1",
            0.01,
            "cm/s|cm s-1|cm.s-1|cm s**-1|cm s^-1|cm s^{-1}|cm·s⁻¹|centimeter second-1|cm per sec",
        ),
        ("m s-1", 1852 / 3600, "knots|kt|kts"),
        ("m2 s-1", 0.3048**2, "ft2/s|ft²/s|ft^2 s-1"),
        ("kg m-2 s-1", 1, "kg/(m2 s)|kg/m^2/s|Pa s/m"),
        ("kg m-3 m2 s-2", 100, "hPa|HPA|mb|mbar|millibars|1000 dyn/cm2|100 J m-3"),
        ("m", None, "s|m/s|degrees|degC|cubit|m +|(m|0 m|m below datum|m**9**9**9|9**9**9 m|m^99"),
    ],
)
def test_spellings(unit, size, spellings):
    found = {text: size_in(text, unit) for text in spellings.split("|")}
    assert found == dict.fromkeys(found, size and pytest.approx(size, rel=1e-14, abs=0))
