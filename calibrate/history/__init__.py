"""The lowest value of a margin over the years, under loads that come in pulses. It knows nothing of studies."""
