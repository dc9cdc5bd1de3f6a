"""The kinds of data that `fit` takes. Each has a module, which reads it and finds the same numbers in a case log."""
