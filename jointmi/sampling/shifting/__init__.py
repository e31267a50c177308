"""Departures from missing at random: reading a shift, and applying one to finished imputations."""
