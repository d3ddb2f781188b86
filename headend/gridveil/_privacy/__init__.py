"""Privacy accounts: upper bounds on what the shipped meters and the substation sensor reveal of one home."""

DEFAULT_DELTA0 = 0.05  # the paper's choice for the substation sensor
DEFAULT_DELTA = 1e-6
MIN_DELTA = 1e-10  # a hundred times the allowance for rounding in loss.py
