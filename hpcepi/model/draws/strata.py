"""The shape of stratified draws. They are defined in `hpcepi.model.draws`, which is slower to import."""

STRATA = 32  # which is also the number of samples in a set
STRATUM_SHIFT = 59  # a draw's stratum is its top bits
ORDERS, ORDER_SHIFT = 256, 51
