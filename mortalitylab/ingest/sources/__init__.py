"""Where rows come from: finding each input, and opening it as a SQL relation."""
