"""H(t), its harmonics, charge and static leads, as read from a Kwant system."""
