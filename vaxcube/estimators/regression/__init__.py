"""The regression models that the estimators with covariates have in common."""
