"""Shares work out among threads, or among an executor's workers."""
