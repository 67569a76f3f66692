"""The commands of `trainer`. Each imports its work only when it runs."""
