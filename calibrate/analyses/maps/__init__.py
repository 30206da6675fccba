"""Private. A map: members of a factor that do not interact, each calibrated alone and all in one batch."""
