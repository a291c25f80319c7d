"""The command line, launch files and the supervisor."""
