"""Check what users pass in, and convert between their units and the solvers'."""
