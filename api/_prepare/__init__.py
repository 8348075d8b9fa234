"""Checks a caller's arguments, and turns them into what the runtime takes."""
