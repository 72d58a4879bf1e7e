"""What people use now. Each peer takes a generator, with the start state first, and a row of values for each mean.

It returns the means and the seconds spent solving. Loading and conversion are not counted.
"""

import contextlib
import signal
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

import mc
from mc.arrays import Array, Sparse

Result = tuple[Array, float]


def _start_clock(limit: float) -> float:
    """The alarm ends the process, even inside compiled code."""
    signal.setitimer(signal.ITIMER_REAL, limit)
    return time.perf_counter()


def scipy_default(generator: Sparse, values: Array, truths: Array, limit: float) -> Result:
    """Sparse LU with one state pinned."""
    return _by_lu(generator, values, limit)


def scipy_tuned_lu(generator: Sparse, values: Array, truths: Array, limit: float) -> Result:
    """SciPy's best in two dimensions: a symmetric ordering, and no pivoting."""
    return _by_lu(
        generator, values, limit, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )


def _by_lu(generator: Sparse, values: Array, limit: float, **options: object) -> Result:
    transposed = generator.T.tocsc()
    rest, b = transposed[1:, 1:], -transposed[1:, [0]].toarray().ravel()
    started = _start_clock(limit)
    weights = np.append(1, splu(rest, **options).solve(b))
    return values @ weights / weights.sum(), time.perf_counter() - started


def scipy_bicgstab(generator: Sparse, values: Array, truths: Array, limit: float) -> Result:
    """SciPy's best in more dimensions: scaled by the diagonal, normalised by a rank-one term, from the start state.

    It is told the truth, and stops the moment its means are right to 1e-8.
    """
    rates = -generator.diagonal()
    scaled, unit = (generator.T @ sparse.diags_array(1 / rates)).tocsr(), np.eye(1, len(rates))[0]
    means, watching = np.full(len(truths), np.nan), 0.0

    def product(flows: Array) -> Array:
        result = scaled @ flows
        result[0] += flows.sum()
        return result

    def watch(flows: Array) -> None:
        nonlocal means, watching
        paused, weights = time.perf_counter(), flows / rates
        means = values @ weights / weights.sum()
        watching += time.perf_counter() - paused
        if np.allclose(means, truths, rtol=1e-8, atol=0):
            raise StopIteration

    started = _start_clock(limit)
    with contextlib.suppress(StopIteration):
        bicgstab(LinearOperator(scaled.shape, product, dtype=float), unit, unit, rtol=1e-15, callback=watch)
    return means, time.perf_counter() - started - watching


def storm(generator: Sparse, values: Array, truths: Array, limit: float) -> Result:
    """Storm's long-run average, for the first mean alone and at its own default precision of 1e-6."""
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        mc.write_chain(mc.Chain.from_generator(generator), path := Path(folder) / "chain.drn")
        model = stormpy.build_model_from_drn(str(path))
    model.add_reward_model("mean", stormpy.models.SparseRewardModel(optional_state_reward_vector=values[0].tolist()))
    formula = stormpy.parse_properties('R{"mean"}=? [LRA]')[0]
    started = _start_clock(limit)
    mean = stormpy.model_checking(model, formula, only_initial_states=True).get_value(0)
    return np.array([mean]), time.perf_counter() - started


PEERS = {peer.__name__: peer for peer in (scipy_default, scipy_tuned_lu, scipy_bicgstab, storm)}
