"""From the readings of a relative gravimeter to gravity at stations."""
