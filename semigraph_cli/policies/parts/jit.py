"""The decorators for the policies' kernels, which are large, and so are optimised whole."""

from ...compiled import jit


def kernel(function: jit.Function, *, name: str | None = None) -> jit.Function:
    return jit.kernel(function, whole=True, name=name)


def inline(function: jit.Function) -> jit.Function:
    return jit.inline(function, whole=True)
