"""The commands: arguments, the settings file, exit codes, and running a job."""
