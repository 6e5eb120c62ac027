"""The default planner: a Gaussian process over the whole stance, conditioned on a few readings.

The method is Solebase's own. A *cell* is one sensor at one frame. A *level* is a reading on a
power-law scale, on which light and heavy loads vary more alike.

Training (`planner.learn`):
1. `prior` aligns the calibration's stances by `phase`, and fits their mean and modes. `gaussian`
   and `kernels` give the covariance of any cells.
2. `planner` picks cells greedily, by how much each lowers the `variance` of the metrics, whose
   gradients are in `targets`. Any prefix of that order is a schedule for a lower bandwidth.
   A peak that the task is aimed at counts by its `shortfall` instead.
3. Cross-validation on the calibration sets the bias of the peaks and the intervals' widths.

Each stance (`model.infer_all`): `conditioning` gives the mean stance, and `posterior` the errors to
expect under its mask. `onsets` times the delay from heel to toe. `intervals` turns the mean's
metrics into values with 90 % intervals.

The constants were chosen by coordinate search on the tuning people.
"""
