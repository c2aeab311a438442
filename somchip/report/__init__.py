"""Figures and HTML reports of results, and the comparison of results with published ones.

Read pages.py first, which chooses the figures and the template for each kind of result.
"""
