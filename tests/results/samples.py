"""Seeded data sets, and the statsmodels fits that results are compared with."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import holiglm_py as hg

links = sm.families.links

#: Our family, the same one in statsmodels, and the intercept that keeps the mean in range.
FAMILIES = {
    "gaussian": (hg.gaussian(), sm.families.Gaussian(), 1.0),
    "logit": (hg.binomial(), sm.families.Binomial(), 0.2),
    "log-binomial": (hg.binomial("log"), sm.families.Binomial(links.Log()), -1.5),
    "probit": (hg.binomial("probit"), sm.families.Binomial(links.Probit()), 0.1),
    "cloglog": (hg.binomial("cloglog"), sm.families.Binomial(links.CLogLog()), -0.4),
    "poisson": (hg.poisson(), sm.families.Poisson(), 1.0),
    "poisson-identity": (hg.poisson("identity"), sm.families.Poisson(links.Identity()), 5.0),
    "poisson-sqrt": (hg.poisson("sqrt"), sm.families.Poisson(links.Sqrt()), 3.0),
    "gamma-log": (hg.gamma("log"), sm.families.Gamma(links.Log()), 1.0),
    "gamma-inverse": (hg.gamma("inverse"), sm.families.Gamma(), 2.0),
    "inverse-gaussian": (hg.inverse_gaussian(), sm.families.InverseGaussian(), 2.0),
    "negative-binomial": (hg.negative_binomial(2.0), sm.families.NegativeBinomial(alpha=0.5), 1.0),
    "tweedie": (hg.tweedie(1.5), sm.families.Tweedie(var_power=1.5), 1.0),
}


def sample(name="gaussian", n=200, seed=0):
    """Columns a and b matter, c and d do not; w is a weight and o an offset."""
    family, _, intercept = FAMILIES[name]
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=list("abcd"))
    data["g"] = rng.choice(["low", "mid", "top"], n)
    data["w"] = rng.integers(1, 4, n).astype(float)
    data["o"] = rng.uniform(-0.1, 0.1, n)
    eta = (intercept + 0.5 * data["a"] - 0.3 * data["b"]).to_numpy()
    data["y"] = family.sample(family.mean(eta), rng, 0.2 if family.estimates_dispersion else 1.0)
    return data


def peer(formula, data, name="gaussian", **options):
    """Fit with statsmodels, to full precision and with R's choice between t and z."""
    ours, theirs, intercept = FAMILIES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = smf.glm(formula, data, family=theirs, **options)
        start = np.where(np.array(model.exog_names) == "Intercept", intercept, 0.0)
        return model.fit(
            start, tol=1e-13, tol_criterion="params", maxiter=300, use_t=ours.estimates_dispersion
        )
