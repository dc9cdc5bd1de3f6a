"""The rules that a scenario can name. Each has a module, and `registry.py` lists them."""
