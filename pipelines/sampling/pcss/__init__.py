"""The planner `pcss`: power-constrained sample selection (Goudar 2013, chapter 2).

A *sample* is a sensor at a frame. A *goal* is one feature of one sensor, such as its maximum. A
goal's *targets* are that sensor's readings at the frames where the feature tends to show. A target
is *covered* when a scheduled sample predicts it. `planner.learn` takes these steps:
1. `goals` finds the goals and targets. Its `Tuning` holds the parameters.
2. `maps` finds which sample predicts which target by a straight line.
3. `selection` covers the targets greedily (PCSS) and prunes ill-covered goals (CIIR). To tolerate
   failures, it finds substitutes for each sample (OFTC).
4. `model` estimates a stance: samples → targets → goals → a ridge regression to the metrics.

Departures: a map is judged by a lower bound on its R², since the thesis's relative error is
undefined at zero load. The threshold, which it does not give, is loosened while the leave-one-out
error falls. A target is predicted by its best sample, not the latest. Releases, integrals and a
power cost for each sensor are added. docs/research/ has the results.
"""
