"""Figures. These modules import matplotlib, so a result imports one only when it is drawn.

A plot knows no result class. It takes arrays, or a small record that the result fills.
"""
