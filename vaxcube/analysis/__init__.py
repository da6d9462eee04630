"""Analysis of a single trial, real or simulated, and closed forms of efficacy."""
