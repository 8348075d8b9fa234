"""Every use of numba's internal interfaces. `backend.py` says when they are trusted, and what serves otherwise."""
