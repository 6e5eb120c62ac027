"""A motion sensor reads everything until `training` has fitted a model to labelled windows.

The `controller` then names each window's activity, and asks only for the samples that it needs.
"""
