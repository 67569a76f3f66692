"""From whatever readings arrive to one estimate of the culture."""
