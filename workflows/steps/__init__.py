"""What each node does: files in, files out, and no mathematics."""
