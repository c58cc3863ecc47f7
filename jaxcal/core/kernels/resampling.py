"""Bootstrap resamples as row counts, so that the data is never copied."""

import jax
import jax.numpy as jnp
from jax import Array

_LOW = 0xFFFFFFFF


def draw_counts(
    key: Array,
    numbers: Array,
    size: Array | int,
    rows: int,
    dtype: jnp.dtype,
    split: Array | int | None = None,
) -> Array:
    """Counts (len(numbers), rows) of the resamples `numbers` of the first `size` rows.

    With `split`, the rows before it and the rows from it on are resampled apart. A resample
    depends on the key, its number and the strata alone: not on padding or on its batch.
    Needs `jax.enable_x64`.
    """
    pairs, cells = jnp.arange((rows + 1) // 2, dtype=jnp.uint64), len(numbers) * rows
    seed = jax.random.bits(key, dtype=jnp.uint64)
    counter = (numbers.astype(jnp.uint64)[:, None] << 32) + pairs
    bits = mix(seed + counter * jnp.uint64(0x9E3779B97F4A7C15))
    offsets = rows * jnp.arange(len(numbers), dtype=jnp.uint64)[:, None]
    end = jnp.asarray(size).astype(jnp.uint64)

    def cell(uniform: Array, draw: Array) -> Array:
        start, stop = jnp.zeros_like(draw), end
        if split is not None:
            middle = jnp.asarray(split).astype(jnp.uint64)
            start, stop = jnp.where(draw < middle, 0, middle), jnp.where(draw < middle, middle, end)
        # Multiply and shift takes 32 bits to a row with no division; the bias is under n / 2³².
        row = start + (uniform * ((stop - start) & _LOW) >> 32)
        return jnp.where(draw < end, offsets + row, cells)  # Padding's draws fall off the end.

    both = cell(bits >> 32, 2 * pairs) | cell(bits & _LOW, 2 * pairs + 1) << 32

    # A loop keeps XLA from fusing the hashing into each scatter's indices, twice and unvectorised.
    def add_half(half: Array, counts: Array) -> Array:
        drawn = (both.ravel() >> 32 * half.astype(jnp.uint64)).astype(jnp.uint32)
        return counts.at[drawn].add(1, mode="drop")

    counts = jax.lax.fori_loop(0, 2, add_half, jnp.zeros(cells, jnp.int32))
    return counts.reshape(-1, rows).astype(dtype)


def mix(state: Array) -> Array:
    """The output function of SplitMix64, several times cheaper on a CPU than JAX's generator."""
    state = (state ^ (state >> 30)) * jnp.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * jnp.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)
