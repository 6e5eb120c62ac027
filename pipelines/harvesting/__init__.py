"""Dielectric elastomer generators in an insole (Goudar 2013, chapters 5 and 6). All is modelled.

The physics: `parameters` describes a generator, `cone` its film and `cycle` the energy of one
charge and discharge. `insole` applies them to a stance under a timing `table`, which a shoe
follows.

`learning` makes that table from full stances:
1. `augmentation` adds varied copies of the stances.
2. `design` picks each generator's place, thickness, voltage and median time of charge.
3. `triggers`, then `kernel` or `cox` regression, time each charge from a few readings. `samples`
   lists the candidates, and `placement` chooses among them.
4. Cross-validation picks the method. `evaluation` scores all of them on unseen strides.
"""
