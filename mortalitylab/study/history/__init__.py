"""Earlier runs: finding, comparing and exporting them."""
