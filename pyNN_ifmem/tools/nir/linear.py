"""NIR's nodes without state, each as a sparse matrix and a bias on flattened signals."""

from __future__ import annotations  # SciPy 1.10 has no sparray

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._util.arrays import Floats
from .conventions import refusal

Shape = tuple[int, ...]
Map = tuple["sparse.sparray", Floats, Shape]  # the matrix, the bias, and the output's shape
KINDS = "Linear Affine Scale Delay Flatten Conv1d Conv2d SumPool2d AvgPool2d Input Output".split()  # noqa: SIM905


def convolution(
    weight: Floats, shape: Shape, stride: ArrayLike, padding: Any, dilation: ArrayLike, groups: int
) -> tuple[sparse.sparray, Shape]:
    """Return the matrix of a convolution as PyTorch has it, and the shape of its output.

    `weight` is by output channel, input channel in its group, and place.
    """
    sides, kernel = np.array(shape[1:]), np.array(weight.shape[2:])
    stride, dilation = (np.broadcast_to(x, sides.shape).astype(int) for x in (stride, dilation))
    reach = dilation * (kernel - 1)
    padding = padding.decode() if isinstance(padding, bytes) else padding
    if isinstance(padding, str):
        total = reach * {"same": 1, "valid": 0}[padding]
    else:
        total = 2 * np.broadcast_to(padding, sides.shape).astype(int)
    result = (sides + total - reach - 1) // stride + 1
    if weight.shape[1] * groups != shape[0] or (result < 1).any():
        raise ValueError(f"its kernel has the shape {weight.shape}")
    places = np.indices(result).reshape(sides.size, -1).T
    matrix = sparse.csr_array((len(weight) * len(places), math.prod(shape)))
    for k, offset in enumerate(np.ndindex(*kernel)):
        seen = places * stride + np.array(offset) * dilation - total // 2
        at = np.flatnonzero(((seen >= 0) & (seen < sides)).all(axis=1))
        entries = np.ones(at.size), (at, np.ravel_multi_index(tuple(seen[at].T), tuple(sides)))
        moves = sparse.coo_array(entries, (len(places), sides.prod()))
        channels = sparse.block_diag(
            np.split(weight.reshape(*weight.shape[:2], -1)[:, :, k], groups)
        )
        matrix = matrix + sparse.kron(channels, moves, "csr")
    return matrix, (len(weight), *result.tolist())


def linear_map(kind: str, node: Any, shape: Shape) -> Map:
    """Return what a node of this kind does to an input of this shape."""
    size = math.prod(shape)
    bias = getattr(node, "bias", None)
    if kind in ("Linear", "Affine"):
        weight = np.asarray(node.weight, float)
        weight = weight.reshape(weight.shape[-2:])
        if size != weight.shape[1] and shape[-1:] != weight.shape[1:]:
            raise ValueError(f"it takes {weight.shape[1]} values")
        repeats = size // weight.shape[1]  # it acts on the last axis
        matrix = sparse.kron(sparse.identity(repeats), sparse.csr_array(weight), "csr")
        shape = (*shape[:-1], len(weight)) if repeats > 1 else (len(weight),)
        if bias is not None:
            bias = np.tile(np.ravel(bias), repeats)
    elif kind.startswith("Conv"):
        weight = np.asarray(node.weight, float)
        n_sides = weight.ndim - 2
        if len(shape) < n_sides + 1:
            shape = (-1, *np.atleast_1d(node.input_shape).astype(int).tolist())
        shape = np.empty(size, bool).reshape(-1, *shape[-n_sides:]).shape
        matrix, shape = convolution(
            weight,
            shape,
            stride=node.stride,
            padding=node.padding,
            dilation=node.dilation,
            groups=int(node.groups),
        )
        if bias is not None:
            bias = np.repeat(np.broadcast_to(bias, shape[0]), math.prod(shape[1:]))
    elif kind.endswith("Pool2d"):
        kernel = np.broadcast_to(node.kernel_size, 2).astype(int)
        channels = math.prod(shape[:-2])
        weight = np.full((channels, 1, *kernel), 1 / kernel.prod() if kind == "AvgPool2d" else 1.0)
        matrix, shape = convolution(
            weight,
            (channels, *shape[-2:]),
            stride=node.stride,
            padding=node.padding,
            dilation=1,
            groups=channels,
        )
    elif kind == "Scale":
        matrix = sparse.diags(spread(node.scale, shape), format="csr")
    else:
        matrix = sparse.identity(size, format="csr")
        if kind == "Flatten":
            first, last = (int(axis) % len(shape) for axis in (node.start_dim, node.end_dim))
            shape = (*shape[:first], math.prod(shape[first : last + 1]), *shape[last + 1 :])
    return matrix, spread(0.0 if bias is None else bias, shape), shape


def spread(values: ArrayLike, shape: Shape) -> Floats:
    """Return one value for each element of a signal."""
    array = np.asarray(values, float)
    return (array if array.size == math.prod(shape) else np.broadcast_to(array, shape)).ravel()


def checked_map(name: str, node: Any, shape: Shape) -> Map:
    """Return linear_map() of a node; raise an error that names it if that fails."""
    try:
        matrix, bias, result = linear_map(type(node).__name__, node, shape)
    except (ValueError, KeyError, TypeError) as error:
        raise refusal(
            name, f"does not suit its input of shape {shape}: {error}. Mend the graph."
        ) from None
    if not (np.isfinite(matrix.data).all() and np.isfinite(bias).all()):
        raise refusal(name, "has values that are not finite. Mend the graph.")
    return matrix, bias, result
