"""Classical estimates of the imaginary-time and polynomial signals."""
