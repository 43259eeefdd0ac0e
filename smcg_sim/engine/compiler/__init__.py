"""Compiles the vector language to SIMD machine code.

`kernel` compiles a function, and `stacks` applies one to many matrices. `numba_types`, `operators`,
`lanes` and `packed_state` add the language to Numba. `effects` and `arithmetic` check that it keeps
NumPy's meaning. `lowering`, `panels` and `triangle` write its loops with `llvm`. Only `overrides`
replaces private parts of Numba.
"""
