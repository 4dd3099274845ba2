"""Motion models: each moves a state over one step and gives the first-order change of its error."""
