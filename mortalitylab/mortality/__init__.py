"""Who is alive: laws, life tables, lives and statuses."""
