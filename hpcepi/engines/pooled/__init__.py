"""The engines whose outbreaks start from random first cases, and are pooled over them."""
