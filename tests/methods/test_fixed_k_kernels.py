"""The fixed-k kernels against brute force."""

import numpy as np
import pytest

import tailcore as tc
from tailcore._core.papers import (
    GROUP,
    ImportanceSampler,
    Measure,
    OptimalRule,
    RatioRule,
    RatioSimulation,
    uncovered,
)
from tailcore._data.extremes import Extremes
from tests.reference import fixed_k as reference

KINDS = ("quantile", "shortfall", "maximum")
USUAL = (-0.5, 0.5)


def answers(rule, top):
    out, status = np.empty((rule.width, len(top))), np.zeros(len(top), np.uint32)
    rule.answer_rows(
        Extremes.of(top, 10**6), np.arange(len(top)), np.arange(rule.width), out, status
    )
    return out


def awkward_excesses(rows, k, seed):
    """Shapes in and beyond the usual range, with outliers, ties, and two clusters."""
    rng = np.random.default_rng(seed)
    top = reference.draw(rng, rows, k, rng.choice([-1, -0.5, -0.2, 0, 0.2, 0.5, 1], (rows, 1)))
    top[0::6, 0] += 10.0 ** rng.uniform(1, 12, len(top[0::6]))
    top[1::6, 1] = top[1::6, 0]
    top[2::6, -2] = top[2::6, -1]
    top[3::6, : k // 2] += 10.0 ** rng.uniform(0, 2, (len(top[3::6]), 1))
    return top - top[:, -1:]


def check_against_grid(rows, k, xi_range, kind, h, root):
    excesses = awkward_excesses(rows, k, seed=k)
    rule = RatioRule(k, k, xi_range, [KINDS.index(kind)] * 3, [np.log(k / h)] * 3, [0, -root, root])
    estimate, low, high = answers(rule, excesses)
    xi, log_scale, peak = reference.fit(excesses, xi_range)
    expected = np.exp(log_scale) * reference.target(kind, xi, k, h)
    # The grid's last step in xi is about 1e-4 of the range, and the estimate moves with xi.
    np.testing.assert_allclose(estimate, expected, rtol=4e-3, atol=1e-9)
    for sign, end in (-1, low), (1, high):
        grid = reference.region_end(excesses, xi_range, kind, h, peak - root**2 / 2, sign)
        beyond = sign * (end - grid) / (abs(grid) + np.exp(log_scale))
        assert beyond.min() > -1e-5
        assert beyond.max() < 1e-4  # a grid can only fall short of the end


@pytest.mark.parametrize(
    ("rows", "k", "xi_range", "kind", "h", "root"),
    [
        (500, 5, USUAL, "quantile", 0.001, 2.6),
        (400, 5, USUAL, "quantile", 5.0, 3.5),
        (400, 6, USUAL, "maximum", 2.0, 1.0),
        (300, 10, USUAL, "shortfall", 0.1, 2.4),
        (200, 6, (-0.99, 1.5), "quantile", 1.0, 3.0),
        (200, 8, (-0.9, 0.9), "shortfall", 0.01, 2.0),
        (60, 20, (0.0, 0.5), "quantile", 15.0, 2.0),
        (12, 150, USUAL, "quantile", 0.01, 0.3),
    ],
)
def test_the_optimisers_find_the_global_answer(rows, k, xi_range, kind, h, root):
    check_against_grid(rows, k, xi_range, kind, h, root)


@pytest.mark.kernel
@pytest.mark.parametrize("xi_range", [USUAL, (0.0, 0.0), (-0.3, -0.3)])
def test_a_few_samples_agree_with_the_grid(xi_range):
    check_against_grid(6, 35, xi_range, "maximum", 0.5, 2.0)


def test_an_interval_spans_the_gaps_in_its_set():
    # Two clusters fit a short tail or a heavy one, and nothing between.
    excesses, xi_range = np.array([[1.0, 0.97, 0.9, 0.07, 0.03, 0.02, 0.0]]), (-0.9, 1.5)
    peak = reference.fit(excesses, xi_range)[2]
    targets = np.geomspace(0.5, 1e5, 120)
    rows = excesses.repeat(len(targets), axis=0)
    ratio = peak - reference.best_with_target(rows, xi_range, "quantile", 0.01, targets)
    hump = max(min(ratio[i] - ratio[:i].min(), ratio[i] - ratio[i:].min()) for i in range(1, 119))
    assert hump > 0.1
    critical = max(ratio[targets < 2].min(), ratio[targets > 20].min()) + hump / 2
    inside = np.flatnonzero(ratio < critical)
    assert np.diff(inside).max() > 1
    root = np.sqrt(2 * critical)
    rule = RatioRule(7, 7, xi_range, [0, 0], [np.log(7 / 0.01)] * 2, [-root, root])
    low, high = answers(rule, excesses)[:, 0]
    assert targets[inside[0] - 1] < low <= targets[inside[0]]
    assert targets[inside[-1]] <= high < targets[inside[-1] + 1]


@pytest.mark.kernel
@pytest.mark.parametrize("xi", [-0.5, 0.0, 0.5])
@pytest.mark.parametrize(
    ("k", "kind", "h"), [(5, "quantile", 5.0), (10, "shortfall", 0.001), (40, "maximum", 3.0)]
)
def test_simulated_roots_match_the_grid(k, kind, h, xi):
    simulation, aim, count = (
        RatioSimulation(k, USUAL, xi, 3),
        (KINDS.index(kind), np.log(k / h)),
        13,
    )
    fits, roots = np.empty((3, count)), np.empty(count)
    simulation.fit(fits, 0, count)
    simulation.roots(aim, fits, roots, 0, count)
    excesses, truth = simulation.draws(aim, count)
    best_xi, log_scale, peak = reference.fit(excesses, USUAL)
    ratio = peak - reference.best_with_target(excesses, USUAL, kind, h, truth)
    sign = np.sign(truth - np.exp(log_scale) * reference.target(kind, best_xi, k, h))
    np.testing.assert_allclose(roots * abs(roots) / 2, sign * ratio, atol=3e-3)


@pytest.mark.parametrize(("k", "h"), [(5, 0.001), (10, 5.0), (20, 0.1), (200, 0.01)])
@pytest.mark.parametrize("xi", USUAL)
def test_simulated_roots_say_which_intervals_cover(k, h, xi):
    """The simulation climbs from the truth, and the intervals search the whole range."""
    simulation, aim, count = RatioSimulation(k, USUAL, xi, 4), (0, np.log(k / h)), 2000
    fits, roots = np.empty((3, count)), np.empty(count)
    simulation.fit(fits, 0, count)
    simulation.roots(aim, fits, roots, 0, count)
    excesses, truth = simulation.draws(aim, count)
    low, high = answers(RatioRule(k, k, USUAL, [0, 0], [aim[1]] * 2, [-1.5, 1.5]), excesses)
    assert np.sum((truth < low) != (roots < -1.5)) + np.sum((truth > high) != (roots > 1.5)) <= 2


@pytest.mark.kernel
@pytest.mark.parametrize("xi", [-0.9, -0.5, 0.0, 0.5])
@pytest.mark.parametrize(
    ("k", "kind", "h"), [(5, "quantile", 5.0), (10, "shortfall", 0.001), (40, "maximum", 3.0)]
)
def test_the_integrals_match_plain_sums(k, kind, h, xi):
    aim, out = (KINDS.index(kind), np.log(k / h)), np.empty((2, 5))
    ImportanceSampler(
        k,
        (xi, xi),
        aim,
        sign=0,
        shapes=[xi],
        shape_of_group=[0],
        basis=[[1.0]],
        weight=Measure([xi], [1.0]),
        seed=0,
    ).fill(out, 0, 5)
    draws = zip(*RatioSimulation(k, (xi, xi), xi, 0).draws(aim, 5), strict=True)
    joint, free = np.transpose([reference.log_densities(y, xi, kind, h, t) for y, t in draws])
    np.testing.assert_allclose(np.log(out[1]), free - joint, atol=0.01)


@pytest.mark.kernel
@pytest.mark.parametrize(("kind", "h"), [("quantile", 4.0), ("shortfall", 0.05)])
def test_the_optimal_ends_are_the_outermost_crossings(kind, h):
    shapes, multipliers, weight = np.array([-0.5, 0.1, 0.5]), [3.0, 9.0, 27.0], [0.5, 0.2, 0.02]
    measures = Measure(shapes, multipliers), Measure(shapes, weight)
    aim = (KINDS.index(kind), np.log(8 / h))
    rule = OptimalRule(8, USUAL, [(*aim, sign, *measures) for sign in (-1, 1)])
    excesses = awkward_excesses(5, 8, seed=2)[1:]
    excesses /= excesses[:, :1]

    def margin(row, excess):
        joint, free = np.exp([reference.log_densities(row, xi, kind, h, excess) for xi in shapes]).T
        return np.log(joint @ multipliers / (free @ weight) + 1e-300)

    for row, (low, high) in zip(excesses, answers(rule, excesses).T, strict=True):
        assert abs(margin(row, low)) < 0.02
        assert abs(margin(row, high)) < 0.02
        for step in (high - low) * np.array([0.02, 0.2, 2.0]):
            assert max(margin(row, low - step), margin(row, high + step)) < 0


@pytest.mark.parametrize(("k", "h"), [(5, 0.001), (10, 0.05), (40, 0.01)])
def test_the_optimal_hull_holds_every_part_of_the_set(k, h):
    """Masses at the two ends of the range alone give sets in two parts."""
    shapes, aim, count = np.array([-0.5, 0.0, 0.5]), (0, np.log(k / h)), 400
    multipliers, weight = np.array([0.5, 0, 10]), Measure(shapes, (k / h) ** -(shapes + 0.5) / 3)
    ends = [(*aim, sign, Measure(shapes, multipliers), weight) for sign in (-1, 1)]
    for index in 0, 2:
        groups, table = [index] * (count // GROUP), np.empty((2, count))
        ImportanceSampler(
            k,
            USUAL,
            aim,
            sign=0,
            shapes=shapes,
            shape_of_group=groups,
            basis=[multipliers],
            weight=weight,
            seed=0,
        ).fill(table, 0, count)
        excesses, truth = RatioSimulation(k, USUAL, shapes[index], 0).draws(aim, count)
        rule = OptimalRule(k, USUAL, ends)
        low, high = answers(rule, excesses)
        in_set = table[0] > 1.01 * table[1]
        assert in_set.mean() > 0.2
        assert np.all(((low < truth) & (truth < high))[in_set])
        found = np.concatenate([*map(rule.in_set, excesses, truth[:, None])])
        assert found[in_set].all()
        assert not found[table[0] < 0.99 * table[1]].any()


@pytest.mark.kernel
@pytest.mark.parametrize("outlier", [1e9, 1e15, 9.97e36, 1e90])
def test_one_huge_outlier_leaves_the_answer_right(outlier):
    x = np.array([outlier, *np.linspace(3, 1, 11) ** 2])
    with pytest.warns(tc.TailWarning, match="heavier"):
        params = tc.fit(x, method=tc.FixedK(12)).params
    _, log_scale, _ = reference.fit(x[None] - 1, (0.5, 0.5))
    assert params["xi"] == 0.5
    assert params["scale"] == pytest.approx(np.exp(log_scale[0]), rel=1e-4)


@pytest.mark.kernel
@pytest.mark.parametrize("count", [0, 1, 67, 5003])
def test_the_uncovered_totals_match_numpy(count):
    rng = np.random.default_rng(count)
    table, multipliers = rng.random((4, count), dtype=np.float32) + 0.01, rng.random(3)
    merits = np.empty(count, dtype=np.float32)
    totals = uncovered(table, multipliers, cutoff=1.5, merits=merits)
    np.testing.assert_allclose(merits, multipliers @ table[:3] / table[3], rtol=1e-6)
    np.testing.assert_allclose(totals, table[:3, merits < 1.5].sum(axis=1, dtype=float), rtol=1e-5)
