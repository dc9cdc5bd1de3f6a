"""Long campaigns, which `make validate` runs. The tests have a short version of each."""
