"""The command line: arguments, settings, finding runs, output names and reports."""
