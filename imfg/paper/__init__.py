"""The method of Yu, Xiao, Chen and Lai: the discrete game, FISTA and AGM."""
