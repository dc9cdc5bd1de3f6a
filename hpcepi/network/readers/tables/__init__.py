"""Turning delimited text, workbooks and DataFrames into tables of text cells."""
