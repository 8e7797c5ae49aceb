"""Exact branch and bound over supports and signs, with no big-M."""

from holiglm_py.engines.search.driver import (
    choose_among,
    find_any,
    refusal,
    solve,
    solve_criterion,
    solve_sizes,
)

__all__ = ["choose_among", "find_any", "refusal", "solve", "solve_criterion", "solve_sizes"]
