"""Kernels as machine code that runs without numba.

Importing numba and loading from its own cache takes longer than most builds need for their
arithmetic. So numba only compiles (`compiler.py`), each kernel that Python calls into one object
file with an entry of our own (`entry.py`). Later runs link those files (`linker.py`).
"""
