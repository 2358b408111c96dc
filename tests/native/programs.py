"""What main.c and main.f90 must print."""

import numpy as np

import fastifd as ifd
from oracles import apply_table, assert_close, face_values


def check_output(printed):
    scheme = ifd.IFD(ifd.KleinGordon(mass=2), ifd.Grid(7, 5.0))
    data = np.sin(1.0 + np.arange(42) ** 2).reshape(3, 2, 7)
    own_table = np.cos(2.0 + np.arange(144) ** 2).view(complex).reshape(3, 4, 3, 2)
    expected = [
        scheme.operator(1.5),
        scheme.forecast(data, 1.5),
        scheme.reconstruct(data, ifd.Grid(21, 5.0), 1.5),
        np.stack([apply_table(of_offset, data, (7,)) for of_offset in own_table], -1),
        [face_values(data.reshape(2, 21), steepening) for steepening in (0, 1, -1, None)],
    ]
    assert_close(
        np.array(printed.split(), float), np.concatenate([np.ravel(part) for part in expected]), 1e-13
    )
