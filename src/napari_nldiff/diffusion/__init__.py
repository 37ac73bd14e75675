"""The mathematics on plain arrays: ratio, harmonic basis, linear programme, schemes."""
