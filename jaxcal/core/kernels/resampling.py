"""Bootstrap resamples as row counts, so that the data is never copied."""

import jax
import jax.numpy as jnp
from jax import Array


def draw_counts(
    key: Array,
    numbers: Array,
    size: Array | int,
    rows: int,
    dtype: jnp.dtype,
    split: Array | None = None,
) -> Array:
    """Counts (len(numbers), rows) of the resamples `numbers` of the first `size` rows.

    With `split`, the rows before it and the rows from it on are resampled apart. A resample
    depends on the key, its number and the strata alone: not on padding or on its batch.
    Needs `jax.enable_x64`.
    """
    pairs = (rows + 1) // 2
    seed = jax.random.bits(key, dtype=jnp.uint64)
    counter = (numbers.astype(jnp.uint64)[:, None] << 32) + jnp.arange(pairs, dtype=jnp.uint64)
    bits = _mix(seed + counter * jnp.uint64(0x9E3779B97F4A7C15))

    # One flat scatter is cheaper than a batch of them. Draws for padding fall off its end.
    counts = jnp.zeros(len(numbers) * rows, dtype)
    offsets = rows * jnp.arange(len(numbers))[:, None]
    for half, uniform in enumerate((bits >> 32, bits & 0xFFFFFFFF)):
        draw = 2 * jnp.arange(pairs) + half
        start, stop = jnp.zeros_like(draw), size
        if split is not None:
            start, stop = jnp.where(draw < split, 0, split), jnp.where(draw < split, split, size)
        # Multiply and shift takes 32 bits to a row with no division; the bias is under n / 2³².
        row = start + (uniform.astype(jnp.int64) * (stop - start) >> 32)
        cell = jnp.where(draw < size, offsets + row, len(counts)).astype(jnp.uint32)
        counts = counts.at[cell.ravel()].add(1, mode="drop")
    return counts.reshape(-1, rows)


def _mix(state: Array) -> Array:
    """The output function of SplitMix64, several times cheaper on a CPU than JAX's generator."""
    state = (state ^ (state >> 30)) * jnp.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * jnp.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)
