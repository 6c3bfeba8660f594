import numpy as np
import pytest

from renderer.device.grouping import Sorter


@pytest.mark.parametrize(("items", "groups"), [(0, 3), (1, 1), (256, 255), (257, 256), (5000, 2), (100_003, 22_000)])
def test_items_are_grouped_as_a_stable_sort_would(cpu, items, groups):
    """A sorter is used again for fewer items than before."""
    rng, sorter = np.random.default_rng(items), Sorter(cpu, items + 300, groups + 5)
    sorter.sort(np.zeros(items + 300, np.int32), items + 300, groups + 5)
    keys = rng.integers(-2, groups, items + 1).astype(np.int32)
    found, keys = sorter.sort(keys, items, groups), keys[:items]
    sizes = np.bincount(keys[keys >= 0], minlength=groups)
    np.testing.assert_array_equal(found.sizes, sizes)
    assert found.largest == sizes.max()
    owners = np.repeat(np.arange(groups), sizes)
    members = found.members(owners, np.arange(len(owners)) - np.searchsorted(owners, owners))
    np.testing.assert_array_equal(members, np.argsort(keys, kind="stable")[np.sum(keys < 0) :])
