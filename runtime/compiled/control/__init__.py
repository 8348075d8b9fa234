"""The compiled loops of optimal control. Read `layout.py` first: it states the problem and describes the arrays."""
