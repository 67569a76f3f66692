"""A web page for watching and steering runs, served by a process of its own."""
