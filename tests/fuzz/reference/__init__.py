"""What a model means according to the manual, computed with NumPy and SciPy. Nothing here may import epiforge."""


class Unsure(Exception):
    """The reference cannot vouch for an answer, so nothing can be checked against it."""
