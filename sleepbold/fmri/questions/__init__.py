"""Users' own questions of the first level: conditions, modulators and contrasts."""
