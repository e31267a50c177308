"""Scheduled visits in long form: laid out wide, imputed by any model, and brought back."""
