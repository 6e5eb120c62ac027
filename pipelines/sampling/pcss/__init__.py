"""The planner `pcss`: power-constrained sample selection (Goudar's thesis, chapter 2).

A *sample* is a sensor at an epoch. A *goal* is one feature of one sensor, such as its maximum.
A goal's *targets* are that sensor's readings at the epochs where the feature tends to show. A
target is *covered* when a scheduled sample predicts it.
"""
