"""Time evolution: through short intervals, and over a period as contacts see it."""
