"""The backend interface, and the backends behind it."""
