"""`hpcepi fit`: the parameters that an observed outbreak allows, by approximate Bayesian computation."""
