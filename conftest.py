"""Where cvxpy has no wheel, the tests and examples that need it are skipped, and the rest run."""

from importlib.util import find_spec

import pytest

from holiglm_py import HoliglmError

if find_spec("cvxpy") is None:
    collect_ignore = ["holiglm_py/engines/conic", "tests/engines/conic"]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call():
        """Skip a test that ends in the error that asks for cvxpy."""
        try:
            return (yield)
        except (HoliglmError, pytest.fail.Exception) as error:
            # pytest.warns answers that error with a failure of its own.
            text = str(error if isinstance(error, HoliglmError) else error.__context__)
            if "cvxpy" in text and "conic" in text:
                pytest.skip("cvxpy is not installed")
            raise
