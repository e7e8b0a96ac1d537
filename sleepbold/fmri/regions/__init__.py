"""Effects in regions, and connectivity between them."""
