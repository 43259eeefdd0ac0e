"""The scenario: its validated model, and how it is read, changed and swept."""
