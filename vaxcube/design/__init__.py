"""The trial's design, which every model shares: regimen, enrolment, data cuts and monitoring."""
