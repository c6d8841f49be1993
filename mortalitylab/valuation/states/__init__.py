"""Multiple decrements, multi-state models, and payments that depend on a life's state."""
