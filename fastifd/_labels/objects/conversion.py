"""Between xarray's objects and `Contents`. Values are neither copied nor computed on the way."""

from collections.abc import Mapping
from typing import Any

from ..._runtime.extras import require
from ..array_types import is_xarray
from ..cf.links import LINKS, bounds_names, mapping_names
from ..contents import Contents
from ..results.finer_cells import Refined
from ..variables import STORAGE_KEYS, Variable, compression


def from_xarray(data: Any) -> Contents:
    """Of a DataArray or a Dataset. The values of each variable are xarray's own Variable."""

    def ours(theirs: Any) -> Variable:
        return Variable(theirs.dims, theirs, theirs.attrs, theirs.encoding)

    coords = {name: ours(each) for name, each in data.coords.variables.items()}
    if not hasattr(data, "data_vars"):
        return Contents({data.name: ours(data.variable)}, coords)
    contents = Contents({}, coords, data.attrs, encoding=data.encoding)
    helpers = bounds_names(data.variables) | mapping_names(data.variables)
    for name, each in data.data_vars.variables.items():
        (contents.variables if each.ndim and name not in helpers else contents.extras)[name] = ours(each)
    return contents


def to_variable(variable: Variable) -> Any:
    """New values keep only the encoding that holds for any shape. xarray lists their coordinates anew."""
    values, encoding = variable.values, dict(variable.encoding)
    if not is_xarray(values):
        kept = {*LINKS, *STORAGE_KEYS} - {"coordinates"}
        encoding = {key: encoding[key] for key in encoding.keys() & kept} | compression(encoding)
    values = values.whole() if isinstance(values, Refined) else values
    return require("xarray", "io").Variable(variable.dims, values, variable.attrs, encoding)


def _coordinates(coords: Mapping[Any, Variable], indexed: Any, renames: Mapping[Any, str]) -> Any:
    """A Dataset of `coords`. Those that are still the data's, `indexed`, keep their index of any kind."""
    same = {name for name, coord in coords.items() if is_xarray(coord.values)}
    dataset = indexed.drop_vars([name for name in indexed.variables if renames.get(name, name) not in same])
    dataset = dataset.rename(
        {old: renames[old] for old in renames.keys() & {*dataset.dims, *dataset.variables}}
    )
    for name, variable in dataset.variables.items():  # `rename` has made copies
        variable.attrs, variable.encoding = coords[name].attrs, coords[name].encoding
    return dataset.assign_coords({name: to_variable(one) for name, one in coords.items() if name not in same})


def to_array(contents: Contents, indexed: Any, renames: Mapping[Any, str]) -> Any:
    ((name, ours),) = contents.variables.items()
    variable, coords = to_variable(ours), _coordinates(contents.coords, indexed, renames).coords
    array = require("xarray", "io").DataArray(variable, coords, attrs=variable.attrs)
    array.name, array.encoding = name, variable.encoding
    return array


def to_dataset(contents: Contents, indexed: Any, renames: Mapping[Any, str]) -> Any:
    variables = {name: to_variable(one) for name, one in (contents.extras | contents.variables).items()}
    dataset = _coordinates(contents.coords, indexed, renames).assign(variables)
    dataset.attrs, dataset.encoding = contents.attrs, contents.encoding
    return dataset
