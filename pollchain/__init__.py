"""The command: arguments in; tables, JSON and plots out."""
