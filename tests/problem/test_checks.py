import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from holiglm_py import families
from holiglm_py.engines import Settings, solve
from holiglm_py.problem import (
    LinearRows,
    Problem,
    SignGroup,
    check_optimality,
    find_separation,
    violation,
)
from tests.problems import allowed_supports, random_data, with_inclusion_rows, with_linear_rows

EVERYTHING = np.ones(3, dtype=bool)


def two_columns(scale=1.0, **changes):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(50), rng.normal(size=(50, 2))])
    y = X @ [1, 2, -1] + rng.normal(size=50)
    problem = Problem.unconstrained(X * [1, 1, scale], y, families.gaussian(), intercept=True)
    return replace(problem, **changes)


def one_row(row, low, high):
    return LinearRows(np.array([row], dtype=float), np.array([low]), np.array([high]))


def test_each_kind_of_breach_is_seen():
    coef = np.array([1.0, 2.0, -1.0])
    assert violation(two_columns(), coef, EVERYTHING) == 0
    assert violation(two_columns(), coef, np.array([True, True, False])) == np.inf
    assert violation(two_columns().with_max_size(1), coef, EVERYTHING) == np.inf
    assert violation(two_columns(linear=one_row([0, 1, 1], 1.001, 2)), coef, EVERYTHING) > 1e-4
    group = SignGroup(np.array([1, 2]), np.ones(2))
    assert violation(two_columns(signs=(group,)), coef, EVERYTHING) > 0.1
    assert (
        violation(two_columns(family=families.poisson("identity"), y=np.ones(50)), coef, EVERYTHING)
        > 0.1
    )


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_an_equality_between_columns_of_very_different_size_holds(scale):
    coef = solve(two_columns(scale, linear=one_row([0, 1, -1], 0.0, 0.0)), Settings()).coef
    assert coef[1] != 0
    assert coef[1] == pytest.approx(coef[2], rel=1e-12, abs=0)


def test_a_multiplier_is_the_price_of_its_row():
    def at(limit):
        problem = two_columns(30.0, linear=one_row([0.5, 1, 4], -np.inf, limit))
        return problem, solve(problem, Settings())

    problem, solution = at(1.0)
    conditions = check_optimality(problem, solution.coef, EVERYTHING)
    price = (at(1 - 1e-5)[1].loss - at(1 + 1e-5)[1].loss) / 2e-5
    assert conditions.multipliers[0] == pytest.approx(price, rel=1e-6)
    assert conditions.residual < 1e-10
    assert check_optimality(problem, solution.coef - [0.01, 0, 0], EVERYTHING).residual > 1e-3


def test_propagation_never_loses_a_feasible_support():
    rng = np.random.default_rng(3)
    for _ in range(60):
        problem = with_inclusion_rows(rng, random_data(rng, families.gaussian()))
        logic, p = problem.logic, problem.n_columns
        forced = (rng.random(p) < 0.2) | ~problem.counted
        allowed = forced | (rng.random(p) < 0.8)
        inside = [
            z for z in allowed_supports(problem) if (forced <= z).all() & (z <= allowed).all()
        ]
        least = logic.complete(forced, allowed)
        low, high = logic.with_groups(forced)[None].copy(), logic.with_groups(allowed)[None].copy()
        possible = logic.propagate(low, high)[0]
        assert (least is not None) == bool(inside)
        for z in inside:
            assert possible
            assert (low[0, :p] <= z).all()
            assert (z <= high[0, :p]).all()
            assert not (z <= least).all() or (z == least).all()


def separable_rows(problem):
    """Solve the textbook linear program over all the rows, with no help from a fit."""
    n, p = problem.X.shape
    way, rows = problem.family.recession(problem.y), problem.linear
    walls = np.vstack([-rows.matrix[np.isfinite(rows.lower)], rows.matrix[np.isfinite(rows.upper)]])
    result = linprog(
        np.append(np.zeros(p), -np.ones(n)),
        A_ub=np.block([[-way[:, None] * problem.X, np.eye(n)], [walls, np.zeros((len(walls), n))]]),
        b_ub=np.zeros(n + len(walls)),
        A_eq=np.hstack([problem.X * (way == 0)[:, None], np.zeros((n, n))]),
        b_eq=np.zeros(n),
        bounds=[(0, 0) if penalty else (None, None) for penalty in problem.ridge] + [(0, 1)] * n,
    )
    return result.x[p:] > 0.5


def test_separation_agrees_with_the_full_linear_program():
    rng, seen = np.random.default_rng(4), set()
    kinds = [families.binomial(link) for link in ("logit", "probit", "cloglog", "log")]
    for case in range(150):
        family = [*kinds, families.poisson()][case % 5]
        problem = random_data(rng, family, design=("strong", "discrete", "wide")[case % 3])
        problem = with_linear_rows(rng, problem) if case % 2 else problem
        solution = solve(problem, Settings())
        if solution.found:
            expected = separable_rows(problem)
            found = find_separation(problem, solution.coef, solution.support)
            assert (expected == (False if found is None else found.rows)).all(), case
            seen.add((expected.any(), expected.all()))
    assert len(seen) == 3


def exact_least_squares(problem):
    """Try every set of binding rows, each solved in rational arithmetic."""
    X, y, A, b = (
        np.vectorize(Fraction, otypes=[object])(values)
        for values in (problem.X, problem.y, problem.linear.matrix, problem.linear.lower)
    )
    p, best = X.shape[1], np.inf
    for size in range(p + 1):
        for rows in map(list, itertools.combinations(range(len(b)), size)):
            top, bottom = (
                [X.T @ X, A[rows].T, (X.T @ y)[:, None]],
                [A[rows], np.zeros((size, size), int), b[rows, None]],
            )
            system = np.block([top, bottom])
            for i in range(p + size):
                if not system[i:, i].any():
                    break
                pivot = i + np.flatnonzero(system[i:, i])[0]
                system[[i, pivot]] = system[[pivot, i]]
                row = system[i] / system[i, i]
                system = system - np.outer(system[:, i], row)
                system[i] = row
            else:
                coef = system[:p, -1]
                slack = A @ coef - b
                if (slack >= 0).all() and not slack[problem.linear.is_equality].any():
                    best = min(best, float(((y - X @ coef) ** 2).sum() / 2))
    return best


def test_several_rows_across_columns_of_very_different_size():
    rng = np.random.default_rng(5)
    for _ in range(130):
        X = np.column_stack([np.ones(12), rng.normal(size=(12, 3))])
        y = X @ rng.normal(size=4) + rng.normal(size=12)
        X[:, 1:] *= 10.0 ** rng.permutation([-6, rng.integers(-3, 4), 6])
        matrix = np.column_stack([np.zeros(4), rng.integers(-1, 2, (4, 3))])
        rows = LinearRows(matrix, np.zeros(4), np.where(rng.random(4) < 0.25, 0.0, np.inf))
        problem = Problem.unconstrained(X, y, families.gaussian(), intercept=True)
        problem = replace(problem, linear=rows)
        best = exact_least_squares(problem)
        for form in (problem, problem.with_max_size(3)):
            assert problem.loss(solve(form, Settings()).coef) == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("noise", [0.0, 1e-12])
def test_the_rounding_left_by_a_dependent_equality_is_no_constraint(noise):
    rng = np.random.default_rng(6)
    X = np.column_stack([np.ones(40), rng.normal(size=(40, 4)) * [1, 1e5, 1e-2, 1]])
    problem = Problem.unconstrained(X, rng.normal(size=40), families.gaussian(), intercept=True)
    matrix = np.column_stack([np.zeros(2), rng.uniform(0.1, 1, (2, 4))])
    third = matrix.T @ [0.3, 0.7] * (1 + noise * rng.normal(size=5))
    two, three = (
        solve(replace(problem, linear=LinearRows(rows, *np.zeros((2, len(rows))))), Settings())
        for rows in (matrix, np.vstack([matrix, third]))
    )
    assert three.loss == pytest.approx(two.loss, rel=1e-9)
