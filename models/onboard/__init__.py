"""What the ADCS computer runs: guidance, controllers, the MEKF, FDIR and the navigator."""
