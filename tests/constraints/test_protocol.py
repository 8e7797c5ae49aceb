import pickle

import numpy as np
import pytest

import holiglm_py as hg
from tests.constraints.cases import best_subset, chosen, compiled, plain_frame

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.BindingConstraintWarning")

FRAME = plain_frame()
FORMULA = "y ~ a + b + c + g"
CALLS = {
    "k_max(3)": hg.k_max(np.int64(3)),
    "k_max(2, count='terms')": hg.k_max(2, "terms"),
    "group_sparsity(['a', 'b'], k=2)": hg.group_sparsity(("a", "b"), 2),
    "rho_max(0.1, exclude=['a'], method='kendall')": hg.rho_max(0.1, "a", "kendall"),
    "group_inout('g')": hg.group_inout("g"),
    "include('a')": hg.include("a"),
    "hierarchy()": hg.hierarchy(),
    "implies('a', ['b', 'c'])": hg.implies("a", ["b", "c"]),
    "lower({'a': 0.5})": hg.lower({"a": np.float64(0.5)}),
    "upper({'g': [1, 2]})": hg.upper({"g": np.array([1, 2])}),
    "bounds({'a': (None, 1)})": hg.bounds({"a": (None, 1)}),
    "linear('a <= b', on_big_m=True)": hg.linear("a <= b", on_big_m=True),
    "linear({'a': 1}, '<=', 2)": hg.linear({"a": 1}, "<=", 2),
    "linear(<2 x 2 ndarray>, '>=', 0, term='g')": hg.linear(np.eye(2), ">=", 0, term="g"),
    "group_equal(['a', 'b'])": hg.group_equal(["a", "b"]),
    "zero_sum('g')": hg.zero_sum("g"),
    "sign_coherence(['a', 'b'])": hg.sign_coherence(["a", "b"]),
    "pairwise_sign_coherence(0.1)": hg.pairwise_sign_coherence(0.1),
    "fairness('g', c=0.1)": hg.fairness("g", c=0.1),
}


@pytest.mark.parametrize("call", CALLS)
def test_repr_reads_as_the_call_and_survives_pickling(call):
    copy = pickle.loads(pickle.dumps(CALLS[call]))
    assert repr(CALLS[call]) == repr(copy) == call
    before, after = (compiled(rule, FORMULA, FRAME) for rule in (CALLS[call], copy))
    for labels in ("linear_labels", "inclusion_labels", "sign_labels"):
        assert getattr(before, labels) == getattr(after, labels)


def test_a_long_call_is_cut_between_entries():
    assert repr(hg.lower({f"x{j}": 0 for j in range(500)})).endswith("'x9': 0, ...})")


NAMING = [
    hg.include,
    lambda name: hg.group_sparsity([name, "a"]),
    lambda name: hg.group_inout([name, "a"]),
    lambda name: hg.implies(name, "a"),
    lambda name: hg.lower({name: 0}),
    lambda name: hg.upper({name: 0}),
    lambda name: hg.bounds({name: (0, 1)}),
    lambda name: hg.linear(f"{name} <= a"),
    lambda name: hg.linear({name: 1}, "<=", 0),
    lambda name: hg.group_equal([name, "a"]),
    lambda name: hg.zero_sum([name, "a"]),
    lambda name: hg.sign_coherence([name, "a"]),
]


@pytest.mark.parametrize("make", NAMING)
def test_every_constraint_takes_printed_names_and_corrects_misspelt_ones(make):
    frame = FRAME.assign(po2=np.where(FRAME["b"] > 10, "<= 60", "< 20"))
    frame["größe (cm) - 1"] = frame["c"]
    formula = "y ~ a + po2 + `größe (cm) - 1`"
    names = hg.hglm(formula, frame, dry_run=True).columns
    assert names[2] == "po2[T.<= 60]"
    for name in names[2:]:
        rows = compiled(make(name), formula, frame)
        assert name in " ".join(rows.linear_labels + rows.inclusion_labels + rows.sign_labels)
    with pytest.raises(hg.ConstraintError, match=r"^In \w+\(.*Did you mean 'po2\[T.<= 60\]'"):
        compiled(make("po2[<= 60]"), formula, frame)


class MeanEffect(hg.Constraint):
    """The mean prediction is at most a limit."""

    def __init__(self, limit):
        self.limit = limit

    def apply(self, context):
        means = np.average(context.X, axis=0, weights=context.weights)
        context.add_linear(means, upper=self.limit, labels="mean prediction")


class OneSource(hg.Constraint):
    def __init__(self, *sources):
        self.sources = sources

    def apply(self, context):
        used = [context.any_of(context.columns(source)) for source in self.sources]
        context.add_inclusion(np.ones(len(used)), upper=1, columns=used)


def test_a_users_own_linear_constraint():
    limit = round(FRAME["y"].mean()) - 2
    fit = hg.hglm(FORMULA, FRAME, constraints=[MeanEffect(limit), hg.k_max(2)])
    assert fit.fittedvalues.mean() == pytest.approx(limit)
    assert f"MeanEffect(limit={limit})" in str(fit.summary())


def test_a_users_own_inclusion_constraint():
    fit = hg.hglm("y ~ a + b + c + d + e", FRAME, constraints=OneSource(["a", "e"], ["b", "c"]))
    expected = best_subset(
        FRAME[list("abcde")], FRAME["y"], lambda s: not (s & set("ae") and s & set("bc"))
    )
    assert chosen(fit) == expected


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda context: context.add_linear([1, 2]), "applies to 6 columns"),
        (lambda context: context.add_linear([1], 0, columns=[6]), "positions from 0 to 5"),
        (lambda context: context.add_linear([1], 0, columns=["a"]), "context.columns"),
        (lambda context: context.add_linear([1], np.nan, columns=[1]), "missing value"),
        (lambda context: context.add_linear([1], 0, columns=[1], labels=["x", "y"]), "2 labels"),
        (lambda context: context.add_sign_group([1, 2], [1, 0]), r"\+1 or -1"),
        (lambda context: context.any_of([]), "no columns"),
    ],
)
def test_mistakes_in_a_users_constraint_name_it(add, message):
    faulty = type("Faulty", (hg.Constraint,), {"apply": lambda self, context: add(context)})
    with pytest.raises(hg.ConstraintError, match=rf"^In Faulty\(\): .*{message}"):
        hg.hglm(FORMULA, FRAME, constraints=faulty())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("a <= 0", "hg.linear"),
        (hg.hierarchy, "Call it"),
        ({"a": 0}, "not a constraint"),
        ([3], "3"),
    ],
)
def test_what_is_not_a_constraint_is_refused(given, message):
    with pytest.raises(hg.ConstraintError, match=message):
        hg.hglm(FORMULA, FRAME, constraints=given)
