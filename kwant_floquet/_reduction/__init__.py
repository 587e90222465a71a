"""The Sambe problem on a small basis of orbitals, which all sidebands share."""
