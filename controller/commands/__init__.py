"""The commands of `controller`. Each imports its work only when it runs."""
