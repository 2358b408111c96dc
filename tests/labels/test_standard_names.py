"""The rules for CF's standard names, against the whole table that compliance-checker ships."""

import re
from importlib.resources import files
from xml.etree import ElementTree

import pytest

from fastifd._labels.cf import standard_names

pytestmark = pytest.mark.filterwarnings("ignore:The ioos_sos checker")


@pytest.fixture(scope="module")
def table():
    """By name or alias: the current name, its canonical units and its description."""
    with (files("compliance_checker") / "data/cf-standard-name-table.xml").open("rb") as file:
        root = ElementTree.parse(file).getroot()
    entries = {
        each.get("id"): (
            each.get("id"),
            each.findtext("canonical_units").strip(),
            each.findtext("description"),
        )
        for each in root.iter("entry")
    }
    aliases = {each.get("id"): each.findtext("entry_id") for each in root.iter("alias")}
    assert len(entries) > 4000
    return {old: entries[new] for old, new in aliases.items() if new in entries} | entries


def test_codes_are_the_names_without_a_unit_and_those_with_flags(table):
    def is_code(name, units, description):
        if not units:
            return "fraction" not in name  # one entry lacks its "1"
        counts = re.search("_flag$|_mask$|observations$|^model_level_number_", name)
        return units == "1" and bool(counts or "flag_meanings" in description)

    assert [old for old, entry in table.items() if standard_names.is_code(old) != is_code(*entry)] == []
    assert standard_names.is_code("air_temperature status_flag")


def test_directions_are_the_angles_that_go_all_the_way_round(table):
    bounded = "latitude|longitude|coordinate|spread|zenith|elevation|view|pitch|roll|incidence|emergence|"
    bounded += "slope_angle|scattering|sunglint"
    angles = {old for old, (_, units, _) in table.items() if units in ("degree", "degrees", "rad")}
    expected = {name for name in angles if not re.search(bounded, name)}
    assert set(filter(standard_names.is_direction, table)) == expected
    assert len(expected) > 40


def test_totals_are_the_amounts_that_are_not_per_length_area_or_volume(table):
    def is_total(name, units, _):
        if units in ("m2", "m3", "kg", "mol", "J", "mol s-1"):
            return not name.startswith(("square_of", "cell_area"))
        if units in ("kg s-1", "1e-3 kg s-1", "m3 s-1", "W"):  # a line or a river is not as wide as its cell
            return not re.search("streamfunction|across_line|river_channel|received_power", name)
        return units == "m" and name.startswith("cell_")

    assert [
        old for old, entry in table.items() if bool(standard_names.summed_along(old)) != is_total(*entry)
    ] == []
