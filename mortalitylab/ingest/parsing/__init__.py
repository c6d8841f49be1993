"""From a source's text to typed rows and their faults."""
