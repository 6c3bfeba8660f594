import pickle
from itertools import combinations

import pytest
import torch

from renderer import pooling
from renderer.pooling import GroupingPool2d, composed, convex_combination, dual, grouping, on_interval, overlap

CASES = [(name, p) for name in pooling.OPERATORS for p in ((1,) if name in ("inv-prod", "D") else (0.5, 1, 3))]


def uniform(*shape):
    return 0.05 + 0.9 * torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


def check_grouping(function, n, k, low=0.0, high=1.0):
    values = low + (high - low) * uniform(300, n)
    found, first = function(values), torch.arange(n)
    torch.testing.assert_close(function(values.gather(1, uniform(300, n).flip(0).argsort(1))), found)
    raised = function(values + 1e-6 * (first == 0))
    assert (raised >= found).all() and (raised - found).max() < 1e-4
    assert function(torch.full_like(values, low)).sub(low).abs().max() < 1e-12
    assert (function(torch.where(first == 0, values, low)) > low + 1e-9).all()
    for count in range(n + 1):
        moderate = low + (values - low) / 2
        assert ((function(torch.where(first < count, high, moderate)) > high - 1e-12) == (count >= k)).all()


@pytest.mark.parametrize("n", [2, 4, 9])
@pytest.mark.parametrize(("name", "p"), CASES)
def test_each_operator_has_the_axioms_of_a_restricted_grouping(name, p, n):
    check_grouping(grouping(name, p), n, n - 1)


def test_the_operators_are_the_published_sums():
    x = uniform(4).tolist()
    pairs = [((1 - a) ** 2, (1 - b) ** 2) for a, b in combinations(x, 2)]
    wanted = {
        "min": [min(pair) for pair in pairs],
        "prod": [a * b for a, b in pairs],
        "min-max": [min(pair) * max(pair) for pair in pairs],
    }
    wanted |= {
        "min-prod": [min(a, b) * a * b for a, b in pairs],
        "D": [1 - (a + b - a * b) for a, b in combinations(x, 2)],
    }
    wanted |= {"inv-prod": [(1 - a) * (1 - b) / (1 + a * b) for a, b in combinations(x, 2)]}
    for name, terms in wanted.items():
        assert grouping(name, 1 if name in ("D", "inv-prod") else 2)(uniform(4)).item() == pytest.approx(
            1 - sum(terms) / 6
        )
    assert grouping("sin-min", 2)(uniform(4)).asin().item() == pytest.approx(
        torch.pi / 2 * (1 - sum(wanted["min"]) / 6)
    )


@pytest.mark.parametrize(("name", "p"), CASES)
def test_an_overlap_is_zero_from_k_zeros_on_and_one_only_at_ones(name, p):
    corners = torch.tril(torch.ones(5, 4, dtype=torch.float64), -1)
    found = overlap(name, p)(corners)
    assert (found < 1e-12).tolist() == [True, True, False, False, False] and (found > 1 - 1e-12).tolist() == [
        False
    ] * 4 + [True]


def test_the_constructions_have_the_k_that_the_theorems_give():
    def largest(values):
        return values.amax(-1)

    def mean(values):
        return values.mean(-1)

    check_grouping(convex_combination([grouping("min"), largest], [0.3, 0.7]), 4, 3)
    check_grouping(convex_combination([grouping("min"), largest], [0, 1]), 4, 1)
    check_grouping(composed(mean, grouping("D"), mean), 4, 4)
    check_grouping(composed(lambda values: values[..., 0] ** 2, grouping("prod")), 4, 3)
    check_grouping(dual(composed(lambda values: values.prod(-1), overlap("min"), overlap("D"))), 4, 3)
    check_grouping(on_interval(grouping("min"), -3.0, 5.0, power=2), 4, 3, -3.0, 5.0)
    for wrong in (lambda: convex_combination([mean], [0.5]), lambda: grouping("D", 2), lambda: on_interval(mean, 1, 0)):
        with pytest.raises(ValueError, match="should"):
            wrong()


@pytest.mark.parametrize(("name", "p"), CASES)
def test_gradients_are_right_and_stay_finite_on_flat_maps(name, p):
    layer = pickle.loads(pickle.dumps(GroupingPool2d(2, operator=convex_combination([dual(overlap(name, p))], [1]))))
    assert torch.autograd.gradcheck(layer, (10 * uniform(1, 1, 4, 4) - 3).requires_grad_())
    flat = (uniform(2, 1, 4, 4) - torch.tensor([0.6, 2])[:, None, None, None]).relu().requires_grad_()
    layer(flat).sum().backward()
    assert flat.grad.isfinite().all() and not layer(flat)[1].any()


@pytest.mark.parametrize(
    "arguments", [(2,), (3, 2, 1), ((2, 3), (1, 2), 0, 2), (3, 2, 1, 1, False, True), (2, 3, 1, 1, False, True), (1,)]
)
@pytest.mark.parametrize("shape", [(2, 3, 8, 9), (3, 7, 6)])
def test_with_the_maximum_the_layer_is_max_pooling(arguments, shape):
    maps, layer = uniform(*shape) - 0.7, GroupingPool2d(*arguments, operator=lambda values: values.amax(-1))
    torch.testing.assert_close(layer(maps), torch.nn.MaxPool2d(*arguments)(maps))
    torch.testing.assert_close(GroupingPool2d(*arguments)(maps)[:1], GroupingPool2d(*arguments)(maps[:1]))


def test_masks_and_short_floats_do_no_harm():
    maps = torch.tensor([[[-torch.inf, 1], [3, 2]]])
    torch.testing.assert_close(GroupingPool2d([2])(maps), GroupingPool2d(2)(maps.clamp(min=1)))
    assert GroupingPool2d(7, interval=(0, 1))(torch.full((1, 7, 7), 0.5, dtype=torch.bfloat16)).item() == 0.5
