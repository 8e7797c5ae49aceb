import pickle

import numpy as np
import pytest

import holiglm_py as hg
from tests.constraints.cases import SLOPES, plain_frame

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.HoliglmWarning")

FRAME = plain_frame()
FORMULA = "y ~ a + b + c + d + e"
BYSTANDERS = [hg.upper({"e": 5}), hg.k_max(4), hg.implies("d", "e")]
CONFLICTS = [
    [hg.lower({"a": 1}), hg.upper({"a": 0})],
    [hg.bounds({"a": (1, 0)})],
    [hg.linear("a - a >= 1")],
    [hg.linear("a >= b + 1"), hg.linear("b >= c"), hg.linear("c >= a")],
    [hg.include(["a", "b"]), hg.k_max(1)],
    [hg.lower({"a": 1, "b": 1}), hg.group_sparsity(["a", "b"])],
    [hg.lower({"a": 1}), hg.upper({"b": -1}), hg.sign_coherence(["a", "b"])],
    [hg.linear("a + b + c == 1.5", on_big_m=True)],
    [hg.linear("a >= 1"), hg.group_equal(["a", "b", "c"]), hg.k_max(2)],
]


def explain(constraints, fitter=hg.hglm, **options):
    with pytest.raises(hg.InfeasibleError) as caught:
        fitter(FORMULA, FRAME, constraints=constraints, **options)
    return caught.value


@pytest.mark.parametrize("conflict", CONFLICTS, ids=repr)
@pytest.mark.parametrize(
    ("fitter", "solver"),
    [(hg.hglm, "auto"), (hg.hglm, "conic"), (hg.hglm_seq, "auto"), (hg.hglm_select, "auto")],
)
def test_names_the_conflict_and_no_bystander(conflict, fitter, solver):
    error = explain([*BYSTANDERS[:2], *conflict, BYSTANDERS[2]], fitter, solver=solver)
    assert sorted(error.conflict) == sorted(map(repr, conflict))
    assert all(call in str(error) for call in error.conflict)


def test_names_only_the_rows_at_fault():
    error = explain([hg.lower(dict.fromkeys(SLOPES, 0)), hg.linear("b + d <= -1")])
    assert "[b >= 0], [d >= 0], [b + d <= -1]." in str(error)
    assert pickle.loads(pickle.dumps(error)).conflict == error.conflict


def test_random_conflicts_are_minimal():
    rng, explained = np.random.default_rng(0), 0
    for _ in range(8):
        a, b, c, d = (str(name) for name in rng.permutation(SLOPES)[:4])
        pool = [
            hg.lower({a: 1}),
            hg.upper({b: -1}),
            hg.linear(f"{a} + {c} <= 0"),
            hg.sign_coherence([b, c, d]),
            hg.group_equal([a, d]),
            hg.implies(b, d),
            hg.group_sparsity([c, d]),
            hg.k_max(3),
        ]
        rules = [pool[i] for i in rng.permutation(len(pool))[:7]]
        try:
            hg.hglm(FORMULA, FRAME, constraints=rules)
            continue
        except hg.InfeasibleError as error:
            named = [rule for rule in rules if repr(rule) in error.conflict]
        explained += 1
        assert len(explain(named, solver="conic").conflict) == len(named)
        for left_out in named:
            rest = [rule for rule in named if rule is not left_out]
            assert hg.hglm(FORMULA, FRAME, constraints=rest).status == "optimal"
    assert explained >= 4


def test_says_when_the_links_domain_is_part_of_it():
    frame = FRAME.assign(y=FRAME["a"] > 0, x=FRAME["g"] == "u")
    rules = [hg.upper({"x": 3}), hg.lower({"Intercept": 0.5})]
    with pytest.raises(hg.InfeasibleError, match=r"domain of binomial.*at most 0") as caught:
        hg.hglm("y ~ x", frame.astype({"x": float}), hg.binomial("log"), rules)
    assert caught.value.conflict == (repr(rules[1]),)


def test_the_domain_alone_can_be_infeasible():
    frame = FRAME.assign(y=FRAME["a"] > 0)
    with pytest.raises(hg.InfeasibleError, match="No coefficients respect the domain") as caught:
        hg.hglm("y ~ 0 + a", frame, hg.binomial("log"), offset=np.ones(len(frame)))
    assert caught.value.conflict == ()


def test_an_infeasible_size_is_marked_and_not_fatal():
    path = hg.hglm_seq(FORMULA, FRAME, constraints=hg.include(["a", "b", "c"]))
    assert path.table["status"].tolist() == ["infeasible"] * 2 + ["optimal"] * 3


def test_a_search_stopped_empty_handed_is_not_called_infeasible(monkeypatch):
    from holiglm_py import engines
    from holiglm_py.problem import Solution

    nothing = Solution.without_point(6, "search", "time_limit", 0.0)
    monkeypatch.setattr(engines, "solve", lambda *_: nothing)
    monkeypatch.setattr(engines, "solve_sizes", lambda _, sizes, __: dict.fromkeys(sizes, nothing))
    with pytest.raises(hg.SolverError, match="time limit before it found any model"):
        hg.hglm(FORMULA, FRAME, constraints=hg.k_max(2), time_limit=0)
    assert set(hg.hglm_seq(FORMULA, FRAME, time_limit=0).table["status"]) == {"time_limit"}
