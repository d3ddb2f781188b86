"""Privacy accounts: upper bounds on what the shipped meters and the substation sensor reveal of one home."""
