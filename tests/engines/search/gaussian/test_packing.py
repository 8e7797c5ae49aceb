import numpy as np
from scipy import sparse

from holiglm_py.engines.search.gaussian.packing import pack
from holiglm_py.engines.search.gaussian.propagation import Rows
from holiglm_py.problem import InclusionRows
from holiglm_py.problem.inclusion import InclusionLogic


def test_packing_leaves_the_rows_alone_where_scipy_shares_their_indices(monkeypatch):
    def sharing(matrix, floor):
        parts = np.maximum(matrix.data, floor), matrix.indices, matrix.indptr
        return sparse.csr_array(parts, matrix.shape)

    needs_and_cap = sparse.csr_array(np.array([[-1.0, 1, 0, 0], [1, 1, 1, 1]]))
    logic = InclusionLogic(InclusionRows(needs_and_cap, np.full(2, -np.inf), np.array([0.0, 2])))
    rows = Rows.of(logic, intercept=False)
    monkeypatch.setattr(sparse.csr_array, "maximum", sharing)
    assert pack(rows, [])[1] == 2
    assert rows.row_starts.tolist() == [0, 2, 6]
    assert rows.variables.tolist() == [0, 1, 0, 1, 2, 3]
