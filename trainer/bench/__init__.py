"""The bench policy: biomass only, any reference, no horizon."""
