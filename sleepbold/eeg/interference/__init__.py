"""What is left after gradient and pulse: movement, the pump, the eyes."""
