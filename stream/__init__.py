"""Incremental signal code. No sockets, files or wall clock."""
