"""SBML in and out. An import is a dict with the shape of a spec, which the spec reader then checks.

`read/` imports and `write/` exports. Both use the modules in this folder, and neither uses the other.
"""
