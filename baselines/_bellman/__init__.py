"""The solver of the Bellman equation (Fox's 13), which every discounted baseline shares.

Time is in 1 / discount_rate and money in planned costs. A belief is (z, c), with z = log(b / c),
which is shape * log(typical life). A stage of length x has three other measures:

    w = log(x^k / b)    the variable of integration, in which the integrand is analytic
    v = log(1 + e^w)    what the stage adds to z
    u = c v             minus the log of the chance of surviving it

With X, V and U for a stage that runs to its planned age,

    Q(z, c, X) = e^(-U - X) (1 + R(z + V, c))
               + ∫[0, U] e^(-u - x) (c2 + R(z + v - log(1 + 1 / c), c + 1)) du
    R(z, c)    = min of Q over X from the least age to infinity, or over a menu.

Ages and risks are held as logarithms. Read in this order:

    scaled, stage, backup          one backup: the units, the integral, the best age
    noisy_stage                    the integral where the age is random
    axis, c_layers, grid           the beliefs at which R is stored, and in `region` those needed
    curves, table                  R between them
    newton, jacobian, sweep        R on one grid
    refine, refined_table          finer grids, until two agree
    flow, menu_table               how much each cell's error matters, and a menu's grids
    growing_table                  answers in the user's units
    myopic, fixed_age              two risks that need no grid
    stored                         how a solution is pickled
"""

import baselines._aliases  # noqa: F401  (an old pickle of a solution imports the solver first)
