"""The Nipype interface, the runner and its workers."""
