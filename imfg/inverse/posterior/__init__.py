"""What follows from a linear model of the data: the estimate, its bands and the verdict."""
