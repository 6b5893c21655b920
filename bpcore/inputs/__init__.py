"""A user's covariates, treatments and outcomes, checked and turned into arrays."""
