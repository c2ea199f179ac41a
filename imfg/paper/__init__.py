"""This is the method of Yu, Xiao, Chen and Lai in plain NumPy, with their equation numbers.

Read the modules in this order. They import nothing else of imfg.

    grid        Sections 3.2, 3.3   the staggered grid, its inner product, I, D, I* and D*
    game        (21), (28)          the objective L and its derivatives
    continuity  (22), Section 4.2   the continuity equation and proj_H
    inverse     (20), (23) to (26)  the misfit, the regularizer and proj_Ξ
    descent     (44)                one projected gradient step in η
    fista       (27), Section 6.1   the forward solver
    agm         (14), (33) to (48)  Algorithms 1 and 2, and the unrolled derivative of Remark 4.3

`slips` has the mistakes of the published runs, and `compiled` the same steps several times faster.
With the setting `backend="numpy"`, the methods `fista` and `agm` run the modules above. They also
run on their own. This makes a crowd's flow, and recovers the obstacle from it:

>>> from itertools import islice
>>> import numpy as np
>>> from imfg.paper.agm import InverseGame, LowerLevel, alternating_gradient
>>> from imfg.paper.descent import LineSearch
>>> from imfg.paper.fista import Iterates, fista
>>> from imfg.paper.game import Game
>>> from imfg.paper.grid import Grid
>>> from imfg.paper.inverse import zero_mean
>>> grid = Grid(shape=(4, 8), spacing=(1 / 4, 1 / 8))
>>> x = (np.arange(8) + 0.5) / 8
>>> truth = zero_mean(0.2 * np.sin(5 * x[None]))
>>> game = Game(grid, 1.5 - x, 0.5 + x, 0.3, 1.0, obstacle=truth, metric=np.ones((1, 8)))
>>> search = LineSearch(kappa=1.0, shrink=0.5, tries=4, floor=1e-6)
>>> data = Iterates(game, search, extrapolation_floor=0.01)
>>> history = list(islice(fista(data, length=0.1, min_length=0.1), 300))
>>> level = LowerLevel(game, data.flow, "obstacle", 5, inner_length=0.1, search=search)
>>> *_, found = islice(alternating_gradient(InverseGame([level]), 0 * truth, 1.0, zero_mean), 300)
>>> bool(np.linalg.norm(found - truth) < 0.01 * np.linalg.norm(truth))
True

The equations up to (19) state the continuous problems that Section 3.2 discretizes. The rest of the
numbered ones belong to the theorems and their proofs, which workflow/stages/theorems.py measures,
but for the relative errors of Section 6.1, which are in imfg/inverse/error_measures.py.
"""
