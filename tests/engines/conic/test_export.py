"""The exported programs, solved without the package's engines."""

import itertools
import pickle
import subprocess
import sys

import cvxpy as cp
import ecos
import numpy as np
import pytest
import scs
from scipy import sparse

import holiglm_py as hg
from tests.engines.conic import cbf_reader
from tests.engines.conic.cases import CONE_FAMILIES, hidden_pair, model, sample

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.BindingConstraintWarning")
every_family = pytest.mark.parametrize("family", CONE_FAMILIES, ids=repr)
LINEAR = [hg.upper({"a": 0.1}), hg.linear("c + 100 * b == -0.5")]
ODD_NAMES = ["a b\nEnd", "\\ * #: <= 1e5", "年齢" + "x" * 600, "a-b\rEnd"]


def assert_same_fit(coef, fit, data=None, tolerance=2e-3):
    """The coefficients agree, each measured by its effect on the linear predictor."""
    spread = np.append(
        1.0, (sample(hg.gaussian()) if data is None else data).std()[: len(coef) - 1]
    )
    np.testing.assert_allclose((coef * spread)[1:], (fit.params * spread)[1:], atol=tolerance)
    assert coef[0] == pytest.approx(fit.params.iloc[0], abs=10 * tolerance)


def solve_with_scs(form, fixed=()):
    """Solve the standard form with its integers fixed by further equalities, which come first."""
    pins = sparse.eye(len(form.c), format="csr")[form.integers]
    data = {"c": form.c, "A": sparse.vstack([pins, form.A], "csc"), "b": np.append(fixed, form.b)}
    cones = {**form.cones, "z": form.cones["z"] + len(fixed)}
    return scs.solve(data, cones, eps_abs=1e-7, eps_rel=1e-7, verbose=False)


def solve_with_scip(path):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParams({"limits/time": 60, "limits/gap": 1e-7})
    scip.optimize()
    if scip.getStatus() not in ("optimal", "gaplimit"):
        return scip.getStatus(), None
    return scip.getObjVal(), {variable.name: scip.getVal(variable) for variable in scip.getVars()}


def by_position(values, kind):
    named = {int(n.split("_")[1]): v for n, v in values.items() if n.startswith(f"{kind}_")}
    return np.array([named[position] for position in range(len(named))])


@every_family
@pytest.mark.parametrize("solver", ["ecos", "scs"])
def test_standard_form_without_integers(family, solver):
    built = model(family, LINEAR, weights="w", offset=np.linspace(-0.1, 0.1, 40))
    fit, form = built.fit(), built.standard_form()
    if solver == "ecos":
        x = ecos.solve(**form.for_ecos(), verbose=False)["x"]
    else:
        x = solve_with_scs(form)["x"]
    assert not len(form.integers)
    assert form.c @ x + form.offset == pytest.approx(fit.deviance / 2, rel=1e-4)
    assert form.log_likelihood(x) == pytest.approx(fit.llf, abs=1e-3)
    assert form.coefficients(x).index.tolist() == fit.params.index.tolist()
    assert_same_fit(form.coefficients(x).to_numpy(), fit)


@every_family
def test_standard_form_with_integers(family):
    built = model(family, [hg.k_max(2), hg.group_sparsity(["a", "b"])])
    fit, form = built.fit(), built.standard_form()
    assert [form.names[j] for j in form.integers] == ["z[Intercept]", "z[a]", "z[b]", "z[c]"]
    results = [solve_with_scs(form, (1, *z)) for z in itertools.product((0, 1), repeat=3)]
    feasible = [result for result in results if result["info"]["status_val"] > 0]
    assert len(feasible) == 6
    by_scs = min(feasible, key=lambda result: result["info"]["pobj"])["x"]
    by_ecos = ecos.solve(**form.for_ecos(), verbose=False, mi_verbose=False)["x"]
    for x in (by_scs, by_ecos):
        assert form.support(x).tolist() == fit.active.tolist()
        assert form.coefficients(x)["b"] == 0
        assert form.log_likelihood(x) == pytest.approx(fit.llf, abs=1e-3)


def test_log_likelihood_counts_the_binomial_trials_and_omits_the_ridge():
    data = sample(hg.poisson()).assign(lost=3)
    built = hg.hglm("cbind(y, lost) ~ a + c", data, "binomial", ridge=2.0, dry_run=True)
    form = built.standard_form()
    x = ecos.solve(**form.for_ecos(), verbose=False)["x"]
    assert form.log_likelihood(x) == pytest.approx(built.fit().llf, abs=1e-3)


def test_decoding_warns_of_a_binding_big_m_and_refuses_another_vector():
    form = model(hg.gaussian(), hg.k_max(1), big_m=0.05).standard_form()
    x = ecos.solve(**form.for_ecos(), verbose=False, mi_verbose=False)["x"]
    with pytest.warns(hg.BindingConstraintWarning, match="big-M row binds for [ac],"):
        form.coefficients(x)
    with pytest.raises(hg.ArgumentError, match="finite entries"):
        form.coefficients(x[:-1])


@every_family
@pytest.mark.parametrize("constraints", [LINEAR, [hg.k_max(2), hg.sign_coherence(["a", "c"])]])
def test_cbf(family, constraints, tmp_path):
    built = model(family, constraints, weights="w")
    fit = built.fit()
    built.write(tmp_path / "model.cbf")
    objective, x = cbf_reader.solve(cbf_reader.read(tmp_path / "model.cbf"))
    assert objective == pytest.approx(fit.deviance / 2, rel=1e-5)
    assert_same_fit(x[:4], fit)
    assert ((np.abs(x[:4]) > 1e-5) == (fit.params != 0)).all()


def test_the_cbf_reader_follows_the_specification(tmp_path):
    """Minimise x with (x, 1, 2) in EXP, which the format defines as x >= 1 exp(2 / 1)."""
    blocks = ["VER\n3", "OBJSENSE\nMIN", "VAR\n1 1\nF 1", "CON\n3 1\nEXP 3", "OBJACOORD\n1\n0 1"]
    blocks += ["ACOORD\n1\n0 0 1", "BCOORD\n2\n1 1\n2 2"]
    (tmp_path / "e.cbf").write_text("\n\n".join(blocks))
    assert cbf_reader.solve(cbf_reader.read(tmp_path / "e.cbf"))[0] == pytest.approx(np.e**2)


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize(
    ("constraints", "ridge"),
    [
        (None, 0.0),
        (LINEAR, 3.0),
        ([hg.k_max(2), hg.lower({"b": 0.01})], 0.0),
        ([hg.k_max(2, count="terms"), hg.sign_coherence(["a", "c"])], 0.5),
    ],
)
def test_quadratic_files(suffix, constraints, ridge, tmp_path):
    built = model(hg.gaussian(), constraints, weights="w", ridge=ridge)
    fit = built.fit()
    built.write(tmp_path / f"model.{suffix}")
    objective, values = solve_with_scip(tmp_path / f"model.{suffix}")
    penalty = ridge * (fit.params.iloc[1:] ** 2).sum()
    assert objective == pytest.approx((fit.deviance + penalty) / 2, rel=1e-6)
    coef = by_position(values, "beta")
    assert_same_fit(coef, fit)
    assert ((np.abs(coef) > 1e-5) == (fit.params != 0)).all()


@pytest.mark.parametrize("suffix", ["mps", "lp", "cbf"])
def test_odd_names_cannot_corrupt_a_file(suffix, tmp_path):
    data = sample(hg.gaussian())
    X = data[["a", "b", "c", "w"]].set_axis(ODD_NAMES, axis=1)
    built = hg.hglm_model(X, data["y"], constraints=hg.k_max(2))
    path = tmp_path / f"odd.{suffix}"
    built.write(path)
    assert max(map(len, path.read_bytes().decode("ascii").splitlines())) <= 255
    if suffix == "cbf":
        objective, x = cbf_reader.solve(cbf_reader.read(path))
        z = x[10:15]
    else:
        objective, values = solve_with_scip(path)
        z = by_position(values, "z")
    assert objective == pytest.approx(built.fit().deviance / 2, rel=1e-5)
    assert (z > 0.5).tolist() == built.fit().active.tolist()


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_an_infeasible_model_stays_infeasible_in_a_file(suffix, tmp_path):
    model(hg.gaussian(), [hg.k_max(1), hg.include(["a", "b"])]).write(tmp_path / f"m.{suffix}")
    assert solve_with_scip(tmp_path / f"m.{suffix}")[0] == "infeasible"


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_extreme_units_are_divided_out_of_the_objective(unit, tmp_path):
    data = sample(hg.gaussian())
    built = hg.hglm(
        "y ~ a + b + c", data.assign(y=data.y * unit), "gaussian", hg.k_max(2), dry_run=True
    )
    fit, form = built.fit(), built.standard_form()
    built.write(tmp_path / "m.lp")
    objective, values = solve_with_scip(tmp_path / "m.lp")
    assert objective * form.objective_scale == pytest.approx(fit.deviance / 2, rel=1e-5, abs=0)
    assert (by_position(values, "z") > 0.5).tolist() == fit.active.tolist()
    assert f"{form.objective_scale:g} times the objective" in (tmp_path / "m.lp").read_text()


@pytest.mark.parametrize("scaler", ["auto", "minmax", "off"])
def test_the_default_big_m_holds_every_least_squares_fit(scaler):
    data = hidden_pair().assign(d1=lambda frame: frame.d1 * 1e-5)
    built = hg.hglm("y ~ .", data, constraints=hg.k_max(2), scaler=scaler, dry_run=True)
    big_m = built.to_cvxpy().big_m
    for size in (1, 2, 3, 4):
        for names in itertools.combinations(big_m, size):
            X = np.column_stack([np.ones(60), data[list(names)]])
            coef = np.linalg.lstsq(X, data["y"])[0][1:]
            assert (np.abs(coef) < [big_m[name] for name in names]).all()


@pytest.mark.parametrize("scaler", ["auto", "off"])
def test_the_default_big_m_allows_for_rows_that_exclude_the_null_model(scaler):
    data = sample(hg.gaussian()).assign(y=lambda frame: frame.y + 1e4)
    constraints = [hg.k_max(2), hg.upper({"Intercept": 0})]
    built = hg.hglm("y ~ a + b + c", data, constraints=constraints, scaler=scaler, dry_run=True)
    params = built.fit().params
    assert all(abs(params[name]) < limit for name, limit in built.to_cvxpy().big_m.items())


@every_family
def test_cvxpy_problem_is_on_the_users_scale(family):
    built = model(family, LINEAR, weights="w")
    fit, program = built.fit(), built.to_cvxpy()
    assert program.problem.solve(solver="CLARABEL") is not None
    assert program.problem.solution.opt_val == pytest.approx(fit.deviance / 2, rel=1e-5)
    assert_same_fit(program.beta.value, fit)
    assert program.z is None


def test_cvxpy_variables_by_name():
    built = model(hg.gaussian(), hg.k_max(2))
    program = built.to_cvxpy()
    assert built.to_cvxpy() is program
    program.problem.solve(solver="ECOS_BB")
    assert program.z.value.round().tolist() == [1, 1, 0, 1]
    assert program.z["b"].value == pytest.approx(0, abs=1e-4)
    assert program.beta["c"].value == program.beta.value[3]
    assert program.beta[["c", "a"]].value.tolist() == program.beta.value[[3, 1]].tolist()
    with pytest.raises(hg.ArgumentError, match=r"no column 'intercept'.*'Intercept'"):
        program.beta["intercept"]


def test_cvxpy_infers_no_false_bounds_for_scip():
    pytest.importorskip("pyscipopt")
    program = model(hg.gaussian()).to_cvxpy()
    ball = cp.norm1(cp.multiply([0, 1, 20, 0.1], program.beta)) <= 1
    values = [
        cp.Problem(program.problem.objective, [ball]).solve(solver=name)
        for name in ("SCIP", "CLARABEL")
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-4)


def test_printing_shows_variables_cones_and_rows():
    constraints = [hg.k_max(2), hg.sign_coherence(["a", "c"]), hg.lower({"a": 0, "b": 0})]
    text = str(model(hg.poisson("sqrt"), [*constraints, hg.zero_sum(["a", "b"])]))
    assert "4 coefficients, 3 binary for inclusion, 1 binary for signs" in text
    assert "Cones: second-order and exponential" in text
    for constraint, rows in zip(
        constraints, ["1 inclusion row", "1 sign group", "2 linear inequalities"], strict=True
    ):
        assert f"{constraint!r}: {rows}" in text
    assert "1 linear equality" in text


@pytest.mark.parametrize(
    ("family", "reason"),
    [
        (hg.binomial("probit"), "approx=True"),
        (hg.binomial("cloglog"), "no exact form"),
        (hg.negative_binomial(), "fixed theta"),
    ],
)
def test_a_model_with_no_cone_program_prints_but_does_not_export(family, reason, tmp_path):
    data = sample(hg.binomial() if family.name == "binomial" else hg.poisson())
    built = hg.hglm("y ~ a", data, family, dry_run=True)
    assert reason in str(built)
    for export in (built.to_cvxpy, built.standard_form, lambda: built.write(tmp_path / "m.cbf")):
        with pytest.raises(hg.SolverError, match=reason):
            export()
    assert not list(tmp_path.iterdir())


def test_an_approximate_file_says_so(tmp_path):
    model(hg.binomial("probit"), approx=True).write(tmp_path / "m.cbf")
    assert "APPROXIMATE" in (tmp_path / "m.cbf").read_text()


def test_bad_paths(tmp_path):
    with pytest.raises(hg.ArgumentError, match=r"\.cbf, \.mps or \.lp"):
        model(hg.gaussian()).write(tmp_path / "model.txt")
    with pytest.raises(hg.ArgumentError, match="only Gaussian"):
        model(hg.poisson()).write(tmp_path / "model.mps")
    with pytest.raises(hg.StorageError, match="Cannot write"):
        model(hg.gaussian()).write(tmp_path / "absent" / "model.lp")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "model.cbf"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(hg.StorageError, match="No space"):
        model(hg.gaussian()).write(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_building_and_writing_solve_nothing(tmp_path, monkeypatch):
    solved = []
    monkeypatch.setattr(
        cp.reductions.solvers.solving_chain.SolvingChain, "solve_via_data", solved.append
    )
    monkeypatch.setattr("holiglm_py.engines.cirls.optimum", solved.append)
    built = model(hg.poisson(), [hg.k_max(2), *LINEAR])
    str(built), built.to_cvxpy(), built.standard_form(), built.write(tmp_path / "m.cbf")
    assert not solved


def test_a_model_pickles_after_export():
    built = model(hg.poisson(), hg.k_max(1))
    form = built.standard_form()
    assert (pickle.loads(pickle.dumps(built)).standard_form().A != form.A).nnz == 0


def test_printing_and_refusing_do_not_load_cvxpy():
    script = """
import sys, numpy as np, holiglm_py as hg
model = hg.hglm_model(np.eye(3), np.arange(3.0), constraints=hg.k_max(1))
str(model)
try:
    model.fit(solver="scs")
except hg.SolverError:
    sys.exit("cvxpy" in sys.modules)
sys.exit(2)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
