"""What the names in CF's standard name table mean for finer cells.

The rules follow the grammar of the names, so they also serve those that a later table adds. The tests hold
them against the units and descriptions of a whole table (https://cfconventions.org).
"""

import re

_CODE = re.compile(
    r"(.*[_ ])?(flag|binary_mask|type|classification|category|number_of_(missing_)?observations)"
    r"(_(in|of|at)_\w+)?|\w+_(id|lsid|identifier|name)|(thermodynamic_phase_of|model_level_number_at)_\w+|"
    r"region|(land|surface)_cover(_lccs)?|soil_pool|source|institution|station_description"
)
_DIRECTION = re.compile(
    r"(?!\w*(derivative_of|distribution_of|_rate))(\w+_)?(direction|azimuth|course|orientation|yaw)(_\w+)?|"
    r"(angle_of_rotation|phase_of)_\w+"
)
_THING = r"(?!cell_)(?:(?!_(per|specific|due_to|expressed_as)_)\w)+"
_CAUSE = r"(_due_to_\w+)?"
# By the directions in which a quantity grows with its cell. A transport grows with the face that it crosses.
_TOTALS = {
    "xy": rf"{_THING}_(area|extent)|upward_\w+_mass_transport|"
    r"fire_radiative_power|\w+_transport_into_\w+_from_rivers",
    "xyz": rf"{_THING}_(mass|volume)(_not_displacing_\w+)?{_CAUSE}|"
    r"\w*sphere_(mass|moles)_of_(?!\w*_per_)\w+|(\w+_)?moles_of_\w+sphere|\w+_radiant_energy",
    "yz": rf"\w+_x_transport{_CAUSE}",
    "xz": rf"\w+_y_transport{_CAUSE}|northward_(ocean|atmosphere)_[a-z]+_transport{_CAUSE}",
    "x": "cell_x_length",
    "y": "cell_y_length",
    "z": "cell_thickness",
}


def is_code(name: str) -> bool:
    """Whether it holds flags, classes or labels. A modifier such as `status_flag` may follow the name."""
    return bool(_CODE.fullmatch(name))


def is_direction(name: str) -> bool:
    """Whether it is an angle that may go all the way round."""
    return bool(_DIRECTION.fullmatch(name))


def summed_along(name: str) -> str:
    """Those of x, y and z along which a cell holds the total. Its error is in the same terms."""
    name = name.removesuffix(" standard_error")
    return next((axes for axes, pattern in _TOTALS.items() if re.fullmatch(pattern, name)), "")
