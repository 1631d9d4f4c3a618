"""This package shows a study's results as text, LaTeX, plots and a web page.

It reads the tables in a result folder, and computes nothing.
"""
