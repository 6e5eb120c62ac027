"""Compressed sampling: real ECG records in ecg.py, and the thesis's trials in thesis.py."""
