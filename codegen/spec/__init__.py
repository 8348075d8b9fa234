"""A spec: its records, its expressions, and what can be learned from them without algebra.

There are three layers, and each imports only those above it in this list:

    spec/          the records (records.py), the expression tree (syntax.py), and functions on them
    spec/values/   the numbers of a spec, with a caller's overrides
    spec/read/     from a file or a dict to a checked Spec

Nothing here imports SymPy, so that a warm run stays quick.
"""
