import numpy as np

from fastifd import dense


def test_masks_survive_in_a_list_of_members():
    member = np.ma.array([1.0, 99.0], mask=[False, True])
    posterior = dense.Gaussian([0, 0], [[1, 0.5], [0.5, 1]]).condition(np.eye(2), [member, 2 * member])
    np.testing.assert_allclose(posterior.mean, [[1, 0.5], [2, 1]], rtol=1e-12)
