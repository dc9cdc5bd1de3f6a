"""`base.py` says what an observable is. Each preset lists those that it measures."""
