"""Bytes to and from DataFrames and Datasets, with a file for each format."""
