"""Readers and writers for recordings."""
