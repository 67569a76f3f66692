"""Control laws: each turns an estimate and a reference into light."""
