"""The study of Espinel-Ríos et al.: its learner, its four cases and its sweep of returns."""
