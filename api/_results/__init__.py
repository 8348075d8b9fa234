"""What the methods of a model return.

Pickles of earlier releases hold the attributes that these classes store, so even the private ones keep their names.
A `plot` method imports its drawing code when it is called, because matplotlib is slow to import.
"""
