"""Risk sets and Newton's method, which both a trial's monitoring and its estimators need."""
