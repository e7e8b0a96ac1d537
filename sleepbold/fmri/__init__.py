"""BOLD: spindle-event models and hippocampal connectivity."""
