"""Reads text, CSV and matrices as editors, spreadsheets and MATLAB save them.

A form with one meaning is accepted. A form with two is refused, with the place and the remedy.
"""
